import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { open } from '@syncgate/client/node';
import { eventually, newFolder, notesSchema, offline, openFor, startGateway } from './support/gateway.mjs';

const newFile = () => join(newFolder(), 'app.db');

function runElsewhere(file, sql) {
  const other = new DatabaseSync(file);
  other.exec(sql);
  other.close();
}

async function ourFile() {
  const file = newFile();
  const db = await open({ ...offline, file });
  await db.execute("INSERT INTO notes (id) VALUES ('unsent')");
  await db.close();
  return file;
}

/** Checks that opening fails in a certain way, and leaves every byte of the file alone. */
async function expectRefused(file, expected) {
  const before = readFileSync(file);
  await assert.rejects(open({ ...offline, file }), { name: 'SyncgateError', ...expected });
  assert.ok(readFileSync(file).equals(before));
}

test('a file that is not ours is refused, and left as it is', async () => {
  const [text, database] = [newFile(), newFile()];
  writeFileSync(text, 'Dear diary, '.repeat(100));
  await expectRefused(text, { code: 'foreign_file', message: /not a SQLite database; choose another name/ });
  runElsewhere(database, 'CREATE TABLE notes (id)');
  await expectRefused(database, { code: 'foreign_file', message: /did not create/ });
});

test('a file from a newer release is refused', async () => {
  const file = await ourFile();
  runElsewhere(file, "UPDATE syncgate_state SET value = 2 WHERE name = 'format'");
  await expectRefused(file, { code: 'newer_file', message: /format 2.*upgrade the app/ });
});

test('a damaged file, and one that has lost its triggers, are refused', async () => {
  const [damaged, altered] = [await ourFile(), await ourFile()];
  writeFileSync(damaged, readFileSync(damaged).fill(0xee, 4096));
  await expectRefused(damaged, { code: 'damaged_file', message: /keep a copy/ });
  runElsewhere(altered, 'DROP TRIGGER syncgate_0_update');
  await expectRefused(altered, { code: 'damaged_file', message: /notes or its triggers/ });
  const stripped = await ourFile();
  runElsewhere(stripped, 'DROP TABLE syncgate_clocks');
  await expectRefused(stripped, { code: 'damaged_file', message: /dropped syncgate_clocks/ });
});

test('erasing ends the file for every connection that has it open', async (t) => {
  const file = await ourFile();
  const [db, second] = [await openFor(t, { ...offline, file }), await openFor(t, { ...offline, file })];
  const foreign = new DatabaseSync(file);
  t.after(() => foreign.close());
  foreign.prepare('SELECT * FROM notes').all();
  await db.execute('PRAGMA foreign_keys = ON');
  await db.execute("CREATE TABLE pins (note REFERENCES notes); INSERT INTO pins VALUES ('unsent')");
  await assert.rejects(db.erase({ force: 'false' }), { code: 'invalid_argument' });
  await assert.rejects(db.erase(null), { code: 'unsent_changes' });
  await db.erase({ force: true });
  assert.equal(existsSync(file), false);
  assert.throws(() => foreign.exec("INSERT INTO notes (id) VALUES ('lost')"), /no such table/);
  await assert.rejects(second.execute("INSERT INTO notes (id) VALUES ('lost')"));
  await eventually(() => second.query('SELECT 1').catch((error) => error.code), 'closed');
});

test('a file that was only opened with a token is kept for that user', async (t) => {
  const [gateway, file] = [await startGateway(), newFile()];
  const db = await open({ ...gateway.options, file, live: false });
  await db.execute("INSERT INTO notes (id) VALUES ('secret')");
  await db.close();
  const other = await openFor(t, { ...gateway.options, file, token: gateway.tokens.bob });
  await assert.rejects(other.sync(), { code: 'wrong_user' });
  assert.deepEqual(await gateway.sql('SELECT id FROM notes'), []);
});

test('bad options are refused before a file is made', async () => {
  const file = newFile();
  const table = (columns, name = 't') => ({ schema: { tables: [{ name, columns }] } });
  const key = { name: 'id', type: 'TEXT', key: true };
  const cases = [
    [{ url: 'localhost:8080' }, /url must be the gateway's address/],
    [{ token: undefined }, /token is undefined/],
    [{ tokne: 'x' }, /no option "tokne"/],
    [{ file: '' }, /file must be/],
    [{ schema: '{"tables": []}' }, /needs a list/],
    [table([{ name: 'id', type: 'TEXT' }]), /no key/],
    [table([key, { name: 'ID', type: 'TEXT' }]), /repeated name "ID"/],
    [table([key, { name: 'a', type: 'TEXT); DROP TABLE x; --' }]), /unknown type/],
    [table([key, { name: 'a', type: 'TEXT', default: '(random())' }]), /no SQLite literal/],
    [table([key, { name: 'a', type: 'TEXT', key: 'false' }]), /neither true nor false/],
    [table([key], 'syncgate_state'), /reserved/],
  ];
  for (const [options, message] of cases)
    await assert.rejects(open({ ...offline, file, ...options }), { code: 'invalid_argument', message });
  assert.equal(existsSync(file), false);
  await assert.rejects(open({ ...offline, file: join(file, 'no', 'folder.db') }), {
    code: 'storage',
    message: /folder exists/,
  });
});

test('a full disk fails a write or a page, and loses nothing', async (t) => {
  const gateway = await startGateway();
  const db = await openFor(t, { ...gateway.options, live: false });
  await db.execute("INSERT INTO notes (id) VALUES ('before')");
  await gateway.sql("INSERT INTO notes VALUES ('large', 'ann', repeat('x', 500000))");
  const [[pages]] = await db.queryArrays('PRAGMA page_count');
  await db.execute(`PRAGMA max_page_count = ${pages + 5}`);
  const full = { code: 'disk_full', message: /free some space/ };
  await assert.rejects(db.execute("INSERT INTO notes (id, data) VALUES ('new', zeroblob(500000))"), full);
  await assert.rejects(db.sync(), full);
  assert.deepEqual([db.status.state, db.status.pending], ['error', 1]);
  await db.execute('PRAGMA max_page_count = 100000');
  await db.sync();
  assert.deepEqual(await db.queryArrays('SELECT id, owner FROM notes ORDER BY id'), [
    ['before', 'ann'],
    ['large', 'ann'],
  ]);
});

test("another connection's writes are captured, shown and synced", async (t) => {
  const gateway = await startGateway();
  const file = newFile();
  const db = await openFor(t, { ...gateway.options, file });
  await db.sync();
  let ids;
  db.watch('SELECT id FROM notes', [], (rows) => {
    ids = rows.map((row) => row.id);
  });
  await eventually(() => ids, []);
  await eventually(
    () =>
      Promise.resolve()
        .then(() => runElsewhere(file, "INSERT INTO notes (id) VALUES ('other')"))
        .catch(String),
    undefined,
  );
  await eventually(() => ids, ['other']);
  await eventually(() => gateway.sql('SELECT id FROM notes'), ['other']);
});

test('two databases that sync one file at once make each write once, as one device', async (t) => {
  const gateway = await startGateway();
  const file = newFile();
  const both = await Promise.all([openFor(t, { ...gateway.options, file }), openFor(t, { ...gateway.options, file })]);
  await both[0].execute("INSERT INTO notes (id, n) VALUES ('count', 0)");
  const count = async (db) => {
    for (let i = 0; i < 30; i++) await db.execute('UPDATE notes SET n = n + 1').then(() => db.sync());
  };
  await Promise.all(both.map(count));
  assert.deepEqual(await gateway.sql('SELECT n, (SELECT count(*) FROM syncgate.devices) FROM notes'), ['60|1']);
  assert.deepEqual(await both[1].conflicts(), []);
});

test('a table of 1,100 columns syncs', async (t) => {
  const columns = Array.from({ length: 1100 }, (_, i) => `c${i} text`);
  const gateway = await startGateway({
    schema: `CREATE TABLE wide (id text PRIMARY KEY, ${columns}); GRANT ALL ON wide TO authenticated`,
    tables: ['wide'],
  });
  const db = await openFor(t, { ...gateway.options, live: false });
  await db.execute("INSERT INTO wide (id, c0) VALUES ('a', 'first'); UPDATE wide SET c1099 = 'last'");
  await gateway.sql("INSERT INTO wide (id, c700) VALUES ('b', 'middle')");
  await db.sync();
  assert.deepEqual(await gateway.sql("SELECT c0, c1099 FROM wide WHERE id = 'a'"), ['first|last']);
  assert.deepEqual(await db.queryArrays("SELECT c700 FROM wide WHERE id = 'b'"), [['middle']]);
});

test('another connection on the same thread can write throughout a long download', async (t) => {
  const gateway = await startGateway({
    schema: `${notesSchema} INSERT INTO notes SELECT n, 'ann', repeat('x', 300) FROM generate_series(1, 15000) AS n`,
  });
  const file = newFile();
  const db = await openFor(t, { ...gateway.options, file, live: false });
  const own = new DatabaseSync(file);
  t.after(() => own.close());
  own.exec('PRAGMA synchronous = OFF; CREATE TABLE log (rows)');
  let isDone = false;
  const syncing = db.sync().finally(() => {
    isDone = true;
  });
  // This connection has no busy timeout, so it fails if the client ever yields inside a transaction.
  while (!isDone) {
    own.exec('INSERT INTO log SELECT max(rowid) FROM notes');
    await setImmediate();
  }
  await syncing;
  assert.ok(own.prepare('SELECT count(DISTINCT rows) AS pages FROM log').get().pages >= 2);
});
