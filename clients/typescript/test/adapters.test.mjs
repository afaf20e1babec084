import assert from 'node:assert/strict';
import { test } from 'node:test';
import { drizzle, live as liveDrizzle } from '@syncgate/client/drizzle';
import { live as liveKysely, SyncgateDialect } from '@syncgate/client/kysely';
import { DatabaseProvider, useQuery, useStatus } from '@syncgate/client/react';
import { eq, TransactionRollbackError } from 'drizzle-orm';
import { alias, integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { Window } from 'happy-dom';
import { Kysely } from 'kysely';
import { createElement, StrictMode } from 'react';
import { renderToString } from 'react-dom/server';
import { eventually, offline, openFor, startGateway } from './support/gateway.mjs';

const notes = sqliteTable('notes', { id: text().primaryKey(), owner: text(), body: text(), n: integer() });

test('Drizzle reads, writes and joins, and its writes sync', async (t) => {
  const gateway = await startGateway();
  const db = await openFor(t, gateway.options);
  const orm = drizzle(db, { schema: { notes } });
  await orm.insert(notes).values([
    { id: 'a', body: 'b' },
    { id: 'b', body: 'milk' },
  ]);
  assert.equal((await orm.update(notes).set({ n: 2 }).where(eq(notes.id, 'b'))).changes, 1);
  const other = alias(notes, 'other');
  assert.deepEqual(
    await orm.select({ from: notes.id, to: other.id }).from(notes).innerJoin(other, eq(notes.body, other.id)),
    [{ from: 'a', to: 'b' }],
  );
  assert.equal((await orm.query.notes.findFirst({ where: eq(notes.id, 'b') })).n, 2);
  assert.equal(await orm.select().from(notes).where(eq(notes.id, 'none')).get(), undefined);
  await db.sync();
  assert.deepEqual(await gateway.sql('SELECT id, owner, n FROM notes'), ['a|ann|NULL', 'b|ann|2']);
});

test("Drizzle's transactions and batches are whole, and keep other callers out", async (t) => {
  const db = await openFor(t, (await startGateway()).options);
  const orm = drizzle(db);
  const add = (on, id) => on.insert(notes).values({ id });
  const undone = orm.transaction(async (tx) => {
    await add(tx, 'undone');
    tx.rollback();
  });
  await Promise.all([assert.rejects(undone, TransactionRollbackError), add(orm, 'outside')]);
  await orm.transaction(async (tx) => {
    await add(tx, 'outer');
    await assert.rejects(
      tx.transaction((inner) => add(inner, 'inner').then(() => inner.rollback())),
      TransactionRollbackError,
    );
  });
  await assert.rejects(orm.batch([add(orm, 'batch'), add(orm, 'outer')]));
  assert.deepEqual(await db.queryArrays('SELECT id FROM notes ORDER BY id'), [['outer'], ['outside']]);
});

test('Kysely reads and writes, with transactions and savepoints', async (t) => {
  const db = await openFor(t, offline);
  const kysely = new Kysely({ dialect: new SyncgateDialect(db) });
  const add = (on, id) => on.insertInto('notes').values({ id }).execute();
  const undone = kysely.transaction().execute((tx) => add(tx, 'undone').then(() => add(tx, 'undone')));
  await Promise.all([assert.rejects(undone, { code: 'sql' }), add(kysely, 'outside')]);
  const tx = await kysely.startTransaction().execute();
  await add(tx, 'kept');
  const inner = await tx.savepoint('inner').execute();
  await add(inner, 'inner');
  await inner.rollbackToSavepoint('inner').execute();
  await tx.commit().execute();
  assert.equal((await kysely.updateTable('notes').set({ n: 1 }).executeTakeFirst()).numUpdatedRows, 2n);
  assert.deepEqual(await kysely.deleteFrom('notes').where('id', '=', 'kept').returning('n').execute(), [{ n: 1 }]);
  await kysely.destroy();
  assert.deepEqual(await db.queryArrays('SELECT key FROM syncgate_pending JOIN notes ON id = key'), [['outside']]);
});

test('a call on Kysely inside its own transaction is an error, not a deadlock', async (t) => {
  const db = await openFor(t, offline);
  const kysely = new Kysely({ dialect: new SyncgateDialect(db) });
  const read = () => kysely.selectFrom('notes').selectAll().execute();
  await assert.rejects(kysely.transaction().execute(read), { code: 'in_transaction' });
  assert.deepEqual(await read(), []);
});

test("a builder's live query gives the rows that awaiting it would", async (t) => {
  const db = await openFor(t, offline);
  const [orm, kysely] = [drizzle(db, { schema: { notes } }), new Kysely({ dialect: new SyncgateDialect(db) })];
  const other = alias(notes, 'other');
  const queries = [
    liveDrizzle(orm.select({ from: notes.id, to: other.id }).from(notes).innerJoin(other, eq(notes.body, other.id))),
    liveDrizzle(orm.query.notes.findMany({ columns: { body: true }, where: eq(notes.id, 'b') })),
    liveKysely(kysely.selectFrom('notes').select('id').where('body', '=', 'milk')),
  ];
  const results = [];
  for (const [i, query] of queries.entries()) db.watch(query, (rows) => results.splice(i, 1, rows));
  await db.execute("INSERT INTO notes (id, body) VALUES ('a', 'b'), ('b', 'milk')");
  await eventually(() => results, [[{ from: 'a', to: 'b' }], [{ body: 'milk' }], [{ id: 'b' }]]);
});

function Built({ db }) {
  const { rows } = useQuery(liveDrizzle(drizzle(db).select({ text: notes.body }).from(notes).where(eq(notes.n, 1))));
  return rows.map((row) => row.text).join();
}

function Notes({ sql = 'SELECT body FROM notes WHERE n = ?', n }) {
  const { rows, loading, error } = useQuery(sql, [n]);
  return `${error?.code ?? (loading ? 'loading' : rows.map((row) => row.body))}; ${useStatus().pending} unsent`;
}

test("React's hooks follow the database in strict mode, and leave no query running", async (t) => {
  globalThis.window = new Window();
  globalThis.document = window.document;
  t.after(() => window.happyDOM.close());
  const { createRoot } = await import('react-dom/client');
  const db = await openFor(t, offline);
  let watching = 0;
  const watch = db.watch.bind(db);
  db.watch = (...args) => {
    const stop = watch(...args);
    watching++;
    return () => stop(watching--);
  };
  const page = window.document.createElement('div');
  const root = createRoot(page);
  const app = (props) =>
    createElement(StrictMode, null, createElement(DatabaseProvider, { db }, createElement(Notes, props)));
  assert.equal(renderToString(app({ n: 1 })), 'loading; 0 unsent');
  root.render(app({ n: 1 }));
  await eventually(() => page.textContent, '; 0 unsent');
  await db.execute("INSERT INTO notes VALUES ('a', 'milk', 1), ('b', 'tea', 2)");
  await eventually(() => [page.textContent, watching], ['milk; 2 unsent', 1]);
  root.render(app({ n: 2 }));
  await eventually(() => [page.textContent, watching], ['tea; 2 unsent', 1]);
  root.render(app({ n: 2, sql: 'SELECT ? FROM missing' }));
  await eventually(() => page.textContent, 'sql; 2 unsent');
  root.render(createElement(DatabaseProvider, { db }, createElement(Built, { db })));
  await eventually(() => [page.textContent, watching], ['milk', 1]);
  root.unmount();
  assert.equal(watching, 0);
  assert.throws(() => renderToString(createElement(Notes, { n: 1 })), /DatabaseProvider/);
});
