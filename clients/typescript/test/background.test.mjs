import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, notesSchema, offline, openFor, startGateway } from './support/gateway.mjs';

const state = (db) => [db.status.state, db.status.pending];

test('a change arrives by Watch, without polling', async (t) => {
  const gateway = await startGateway();
  const calls = [];
  const db = await openFor(t, {
    ...gateway.options,
    fetch: (url, init) => fetch(url, init).finally(() => calls.push(url.split('/').at(-1))),
  });
  await eventually(() => calls, ['Identify', 'Exchange', 'Watch']);
  // Longer than a device without a stream waits between polls.
  await sleep(3500);
  assert.equal(calls.length, 3);
  await gateway.sql("INSERT INTO notes (id, owner) VALUES ('sql', 'ann')");
  await eventually(() => db.queryArrays('SELECT id FROM notes'), [['sql']]);
});

test('a fetch that cannot stream falls back to polling', async (t) => {
  const gateway = await startGateway();
  const withoutBody = async (url, init) => Object.defineProperty(await fetch(url, init), 'body', { value: undefined });
  const db = await openFor(t, { ...gateway.options, fetch: withoutBody });
  await eventually(() => state(db), ['synced', 0]);
  await gateway.sql("INSERT INTO notes (id, owner) VALUES ('sql', 'ann')");
  await eventually(() => db.queryArrays('SELECT id FROM notes'), [['sql']]);
  assert.equal(db.status.error, undefined);
});

test('failures are tried again after growing waits', async (t) => {
  const gateway = await startGateway();
  const times = [];
  const failing = (url, init) =>
    times.push(performance.now()) < 4 ? Promise.reject(new TypeError('no route')) : fetch(url, init);
  const db = await openFor(t, { ...gateway.options, fetch: failing });
  const states = [];
  db.onStatus((status) => states.at(-1) === status.state || states.push(status.state));
  await eventually(() => states, ['syncing', 'offline', 'synced']);
  for (const [i, least] of [250, 500, 1000].entries()) assert.ok(times[i + 1] - times[i] > least - 5);
  assert.ok(db.status.lastSyncedAt instanceof Date);
});

test('Retry-After is honoured, also by sync()', async (t) => {
  const gateway = await startGateway();
  const times = [];
  const busy = (seconds) => (url, init) =>
    times.push(performance.now()) === 1
      ? Promise.resolve(new Response('busy', { status: 503, headers: { 'Retry-After': seconds } }))
      : fetch(url, init);
  const db = await openFor(t, { ...gateway.options, fetch: busy('2') });
  await eventually(() => db.status.error?.code, 'unavailable');
  await db.execute("INSERT INTO notes (id) VALUES ('a')");
  await db.sync();
  assert.ok(times[1] - times[0] > 1990);

  times.length = 0;
  await db.close();
  const patient = await openFor(t, {
    ...gateway.options,
    live: false,
    fetch: busy(new Date(Date.now() + 600_000).toUTCString()),
  });
  await assert.rejects(patient.sync(), { code: 'unavailable' });
  await assert.rejects(patient.sync(), { code: 'unavailable', message: /more seconds/ });
  assert.equal(times.length, 1);
});

test("the gateway's limit on requests slows a device down, and refuses no row", async (t) => {
  const gateway = await startGateway({ env: { SYNCGATE_MAX_REQUESTS_PER_SECOND: '1' } });
  const db = await openFor(t, { ...gateway.options, live: false });
  const codes = new Set();
  for (let i = 0; i < 4; i++) {
    await db.execute('INSERT INTO notes (id) VALUES (?)', [i]);
    await db.sync().catch((error) => codes.add(error.code));
  }
  await eventually(() => db.sync().then(() => gateway.sql('SELECT count(*) FROM notes'), String), ['4']);
  assert.deepEqual([[...codes], await db.rejections()], [['unavailable'], []]);
});

test('a token function that hangs means needs-auth, while reads and writes go on', async (t) => {
  const gateway = await startGateway();
  let token = new Promise(() => {});
  const db = await openFor(t, { ...gateway.options, token: () => token });
  await db.execute("INSERT INTO notes (id) VALUES ('a')");
  assert.deepEqual(await db.queryArrays('SELECT id FROM notes'), [['a']]);
  await eventually(() => state(db), ['needs-auth', 1]);
  token = `\ufeff${gateway.tokens.ann}\r\n`;
  await eventually(() => state(db), ['synced', 0]);
});

test('a token function that cannot reach its server means offline', async (t) => {
  const db = await openFor(t, { ...offline, token: () => fetch(offline.url).then(String) });
  await assert.rejects(db.sync(), { code: 'offline', message: /token function/ });
});

test('a token that may only read still pulls, and its writes wait', async (t) => {
  const gateway = await startGateway({ env: { SYNCGATE_TIERS_CLAIM: 'tier' } });
  await gateway.sql("INSERT INTO notes (id, owner) VALUES ('sql', 'ann')");
  let token = gateway.tokens['sql-read'];
  const withToken = (url, init) =>
    fetch(url, { ...init, headers: { ...Object.fromEntries(init.headers), authorization: `Bearer ${token}` } });
  const db = await openFor(t, { ...gateway.options, live: false, fetch: withToken });
  await db.execute("INSERT INTO notes (id) VALUES ('own')");
  await db.sync();
  assert.deepEqual(
    await db.queryArrays('SELECT key, reason, will_retry, (SELECT count(*) FROM notes) FROM syncgate_rejections'),
    [['own', 'denied', 1, 2]],
  );
  assert.deepEqual(await gateway.sql('SELECT id FROM notes'), ['sql']);
  token = gateway.tokens['sql-write'];
  await db.sync();
  assert.deepEqual(await gateway.sql('SELECT id FROM notes'), ['own', 'sql']);
});

test('a download of 40 MB comes in growing pages, calls a live query a few times, shows progress, and starves no write', async (t) => {
  const gateway = await startGateway({
    schema: `${notesSchema} INSERT INTO notes SELECT n, 'ann', repeat('x', 400000) FROM generate_series(1, 100) AS n`,
  });
  const db = await openFor(t, { ...gateway.options, live: false });
  const [counts, progress, writes] = [[], [], []];
  db.watch("SELECT count(*) AS n FROM notes WHERE id <> 'own'", [], ([{ n }]) => counts.push(n));
  db.onStatus(
    (status) => status.progress && progress.at(-1)?.done !== status.progress.done && progress.push(status.progress),
  );
  db.onStatus(
    (status) =>
      status.progress?.done >= 20 &&
      !writes.length &&
      writes.push(
        db.execute("INSERT INTO notes (id) VALUES ('own')").then(() => db.status.progress.done - status.progress.done),
      ),
  );
  const started = performance.now();
  await db.sync();
  // A page has 2 of these rows at first, and at most 10.
  const pageRows = progress.map(({ done }, at) => done - (progress[at - 1]?.done ?? 0));
  assert.equal(Math.max(...pageRows), 10, `${pageRows}`);
  assert.deepEqual([progress[0], db.status.progress], [{ done: 2, total: 100 }, undefined]);
  assert.ok((await writes[0]) <= 10);
  assert.deepEqual(
    counts,
    counts.toSorted((a, b) => a - b),
  );
  assert.equal(counts.at(-1), 100);
  // The first, the last, one for the write, and one for each second.
  assert.ok(counts.length <= 4 + (performance.now() - started) / 1000, `${counts}`);
});

test('a page never has half of a server transaction', async (t) => {
  // The policy is slow for one row, so that transfers commit while a page is being read.
  const gateway = await startGateway({
    schema: `CREATE TABLE a (id integer PRIMARY KEY, n integer); CREATE TABLE b (LIKE a INCLUDING ALL); GRANT ALL ON a, b TO authenticated;
      INSERT INTO a VALUES (1, 0); INSERT INTO b VALUES (1, 0);
      ALTER TABLE a ENABLE ROW LEVEL SECURITY; CREATE POLICY slow ON a USING (pg_sleep(0.02) IS NOT NULL)`,
    tables: ['a', 'b'],
  });
  const db = await openFor(t, { ...gateway.options, live: false });
  let isDone = false;
  const transfers = (async () => {
    while (!isDone) await gateway.sql('UPDATE a SET n = n + 1; UPDATE b SET n = n - 1');
  })();
  const seen = [];
  for (let i = 0; i < 15; i++)
    await db.sync().then(async () => seen.push(...(await db.queryArrays('SELECT a.n, a.n + b.n FROM a, b'))));
  isDone = true;
  await transfers;
  assert.ok(new Set(seen.map(([n]) => n)).size > 1);
  assert.deepEqual(new Set(seen.map(([, sum]) => sum)), new Set([0]));
});

test('a value of 12 MB goes up and comes down', async (t) => {
  const gateway = await startGateway();
  const [phone, tablet] = [await openFor(t, gateway.options), await openFor(t, gateway.options)];
  const data = Uint8Array.from({ length: 12_000_000 }, (_, i) => i % 251);
  await phone.execute("INSERT INTO notes (id, data) VALUES ('large', ?)", [data]);
  await phone.sync();
  await tablet.sync();
  assert.equal(Buffer.compare((await tablet.query('SELECT data FROM notes'))[0].data, data), 0);
});

test("an error in JSON that is not the gateway's, and a missing token, each name their cause", async (t) => {
  const { token: _, ...anonymous } = (await startGateway()).options;
  const fetch = async () => Response.json({ detail: 'Not Found' }, { status: 404 });
  const [proxied, db] = [await openFor(t, { ...anonymous, fetch }), await openFor(t, anonymous)];
  await assert.rejects(proxied.sync(), { code: 'bad_response', message: /not a syncgate gateway's \(status 404/ });
  await assert.rejects(db.sync(), { code: 'unauthenticated', message: /pass one to open/ });
});
