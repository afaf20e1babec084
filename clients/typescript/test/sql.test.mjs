import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eventually, offline, openFor, startGateway } from './support/gateway.mjs';

const invalid = (message) => ({ name: 'SyncgateError', code: 'invalid_argument', message });

test('parameters can be listed, numbered or named', async (t) => {
  const db = await openFor(t, offline);
  assert.deepEqual(await db.query("SELECT ? AS a, '?' AS b, ?1 AS c /* :no */, ? AS d", [1, 2]), [
    { a: 1, b: '?', c: 1, d: 2 },
  ]);
  assert.deepEqual(await db.query('SELECT :x AS a, @x AS b, $y AS c', { x: 'x', y: null }), [
    { a: 'x', b: 'x', c: null },
  ]);
});

test('values keep their type and every digit', async (t) => {
  const db = await openFor(t, offline);
  const given = [
    5,
    1.5,
    -0,
    2n,
    2n ** 53n + 1n,
    true,
    new Date(0),
    '',
    new Uint8Array(),
    Buffer.from([1]),
    new ArrayBuffer(1),
  ];
  const stored = [
    5,
    1.5,
    -0,
    2,
    2n ** 53n + 1n,
    1,
    '1970-01-01T00:00:00.000Z',
    '',
    new Uint8Array(),
    Uint8Array.of(1),
    Uint8Array.of(0),
  ];
  assert.deepEqual(await db.queryArrays(`SELECT ${given.map(() => '?')}`, given), [stored]);
  await db.execute('INSERT INTO notes (id) VALUES (?)', [5]);
  assert.deepEqual(await db.query('SELECT id, 1 AS __proto__ FROM notes').then(([row]) => Object.entries(row)), [
    ['id', '5'],
    ['__proto__', 1],
  ]);
});

test('a parameter that SQLite would turn into NULL is an error', async (t) => {
  const db = await openFor(t, offline);
  await assert.rejects(db.query('SELECT ?, ?', [1]), invalid(/has 2 parameters, and was given 1/));
  await assert.rejects(db.query('SELECT ?', [1, 2]), invalid(/has 1 parameters/));
  await assert.rejects(db.query('SELECT :a', { b: 1 }), invalid(/parameter a is undefined/));
  await assert.rejects(db.query('SELECT ?', 'text'), invalid(/pass a list/));
  for (const value of [undefined, Number.NaN, 2n ** 63n, {}, [], new Date(Number.NaN)]) {
    await assert.rejects(db.query('SELECT ?', [value]), invalid(/parameter 1 is .* cannot store/));
  }
});

test('a script runs whole or not at all, triggers and comments included', async (t) => {
  const db = await openFor(t, offline);
  const script = `CREATE TABLE log (entry); -- a comment; with a semicolon
    CREATE TRIGGER logged AFTER INSERT ON notes BEGIN INSERT INTO log VALUES (CASE WHEN 1 THEN ';' END); SELECT 1; END;
    INSERT INTO notes (id) VALUES ('a'), ('b');`;
  await assert.rejects(db.execute(`${script} SELECT nothing_here`), { code: 'sql', message: /nothing_here/ });
  assert.equal(db.status.pending, 0);
  assert.equal((await db.execute(script)).changes, 2);
  assert.equal(db.status.pending, 2);
  assert.deepEqual(await db.queryArrays('SELECT * FROM log'), [[';'], [';']]);
  await assert.rejects(db.execute('SELECT ?; SELECT 2', [1]), invalid(/several statements/));
  await assert.rejects(db.execute('BEGIN'), invalid(/use db.transaction/));
});

test('a transaction commits its result, and a throw rolls it back', async (t) => {
  const db = await openFor(t, offline);
  const insert = (tx, id) => tx.query('INSERT INTO notes (id) VALUES (?) RETURNING id', [id]);
  assert.deepEqual(await db.transaction((tx) => insert(tx, 'kept')), [{ id: 'kept' }]);
  let leaked;
  const failing = db.transaction(async (tx) => {
    leaked = tx;
    await insert(tx, 'undone');
    throw new RangeError("the app's own");
  });
  const meanwhile = insert(db, 'outside');
  await assert.rejects(failing, RangeError);
  await meanwhile;
  await assert.rejects(insert(leaked, 'late'), invalid(/has ended/));
  assert.deepEqual(await db.queryArrays('SELECT key FROM syncgate_pending ORDER BY 1'), [['kept'], ['outside']]);
});

test('a transaction that SQLite has rolled back cannot go on', async (t) => {
  const db = await openFor(t, offline);
  const work = async (tx) => {
    await tx.execute("INSERT INTO notes (id) VALUES ('a')");
    await tx.execute("INSERT OR ROLLBACK INTO notes (id) VALUES ('a')").catch(() => {});
    await tx.execute("INSERT INTO notes (id) VALUES ('b')").catch(() => {});
  };
  await assert.rejects(db.transaction(work), { code: 'sql', message: /UNIQUE/ });
  assert.deepEqual(await db.query('SELECT * FROM notes'), []);
});

test('a call on the database inside its own transaction is an error, not a deadlock', async (t) => {
  const db = await openFor(t, offline);
  for (const call of [
    () => db.query('SELECT 1'),
    () => db.sync(),
    () => db.transaction(() => {}),
    () => db.close(),
    () => db.rejections(),
  ]) {
    await assert.rejects(db.transaction(call), { code: 'in_transaction' });
    await assert.rejects(
      db.transaction((tx) => tx.query('SELECT 1').then(call)),
      { code: 'in_transaction' },
    );
  }
});

test('a live query follows local tables and views, and only reports changes', async (t) => {
  const db = await openFor(t, offline);
  await db.execute(
    'CREATE TABLE pins (id TEXT PRIMARY KEY) WITHOUT ROWID; CREATE VIEW pinned AS SELECT body FROM notes JOIN pins USING (id)',
  );
  const seen = [];
  const stop = db.watch('SELECT body FROM pinned', [], (rows) => seen.push(rows.map((row) => row.body).join()));
  for (const sql of [
    "INSERT INTO notes (id, body) VALUES ('a', 'milk')",
    "INSERT INTO pins VALUES ('a')",
    'UPDATE notes SET n = 1',
    "UPDATE notes SET body = 'tea'",
    'DELETE FROM pins',
  ]) {
    await db.execute(sql);
  }
  await eventually(() => seen, ['', 'milk', 'tea', '']);
  stop();
  await db.execute("INSERT INTO pins VALUES ('a')");
  await db.query('SELECT 1');
  assert.equal(seen.length, 4);
});

test('a live query that fails reports it, and recovers', async (t) => {
  const db = await openFor(t, offline);
  const seen = [];
  db.watch(
    'SELECT * FROM later',
    [],
    (rows) => seen.push(rows),
    (error) => seen.push(error.message),
  );
  db.watch('DELETE FROM notes RETURNING id', [], assert.fail, (error) => seen.push(error.code));
  await eventually(() => seen, ['no such table: later', 'invalid_argument']);
  await db.execute('CREATE TABLE later (a); INSERT INTO later VALUES (1)');
  await eventually(() => seen.slice(2), [[{ a: 1 }]]);
});

test('a callback that throws stops nothing', async (t) => {
  const logged = t.mock.method(console, 'error', () => {});
  const db = await openFor(t, offline);
  const counts = [];
  const fail = () => {
    throw new Error('in the app');
  };
  db.onStatus(fail);
  db.watch('SELECT count(*) FROM notes', [], async () => fail());
  db.watch('SELECT count(*) AS n FROM notes', [], ([{ n }]) => counts.push(n));
  await eventually(() => counts, [0]);
  await db.execute("INSERT INTO notes (id) VALUES ('a')");
  await eventually(() => [counts, logged.mock.callCount()], [[0, 1], 4]);
});

test('closing lets earlier writes finish, and refuses later calls', async (t) => {
  const db = await openFor(t, offline);
  const write = db.execute("INSERT INTO notes (id) VALUES ('a')");
  await Promise.all([db.close(), db.close()]);
  assert.equal((await write).changes, 1);
  await assert.rejects(db.query('SELECT 1'), { code: 'closed' });
  await assert.rejects(db.sync(), { code: 'closed' });
});

test('conflicts can be dismissed one by one', async (t) => {
  const gateway = await startGateway();
  const db = await openFor(t, { ...gateway.options, live: false });
  await db.execute("INSERT INTO notes (id, body) VALUES ('a', 'mine'), ('b', 'mine')");
  await gateway.sql("INSERT INTO notes VALUES ('a', 'ann', 'theirs'), ('b', 'ann', 'theirs')");
  await db.sync();
  const [first, second] = await db.conflicts();
  const lost = {
    table: 'notes',
    key: ['a'],
    column: 'body',
    lost: 'mine',
    kept: 'theirs',
    winner: 'remote',
    deleted: false,
  };
  assert.deepEqual(first, { id: first.id, ...lost });
  await db.dismissConflicts([first.id]);
  assert.deepEqual(await db.conflicts(), [second]);
});

test('a call that would do nothing is an error', async (t) => {
  const db = await openFor(t, offline);
  await assert.rejects(db.transaction(), { code: 'invalid_argument' });
  await assert.rejects(db.execute('PRAGMA foreign_keys = ON; CREATE TABLE own (id)'), { message: /run it by itself/ });
});
