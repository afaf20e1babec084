// One device, for the scenarios and the random histories. It takes a command on each line, and answers on a line.
import { flushCompileCache } from 'node:module';
import { createInterface } from 'node:readline';
import { importExpoClient } from './expo-stand-in.mjs';

const { open } = process.argv[2] === 'expo' ? await importExpoClient() : await import('@syncgate/client/node');
// Node.js saves compiled code as it exits, but the tests kill a device. Saving it now lets the next one start sooner.
flushCompileCache();

let db;
let tokens = [];
let watched = [];
// Set to make the next request look as if its token had expired, so that the client asks for another.
let isTokenSpent = false;

function token() {
  isTokenSpent = false;
  const next = tokens.length > 1 ? tokens.shift() : tokens[0];
  if (next === 'throws') throw new Error('the identity provider is down');
  return next === 'hangs' ? new Promise(() => {}) : next;
}

function spendingFetch(url, init) {
  if (isTokenSpent) init.headers.set('Authorization', 'Bearer spent');
  return fetch(url, init);
}

const pairs = (values) =>
  Object.entries(values)
    .map(([name, value]) => `${name}=${String(value).slice(0, 40)}`)
    .sort()
    .join(',');

const commands = {
  async open({ file, url, schema, live, token: first }) {
    tokens = [first];
    db = await open({ file, url, token, schema: schema ?? undefined, live, fetch: spendingFetch });
  },
  token(command) {
    [tokens, isTokenSpent] = [command.tokens, true];
  },
  close: () => db.close(),
  erase: ({ force }) => db.erase({ force }),
  sync: () => db.sync(),
  subset: ({ subset }) => db.setSubset(subset),
  sql: ({ sql }) => db.execute(sql).then(() => {}),
  query: ({ sql }) => db.queryArrays(sql),
  transaction: ({ sql }) => db.transaction((tx) => tx.execute(sql)).then(() => {}),
  status: () => [[db.status.state, db.status.pending]],
  progress: () => (db.status.progress ? [[db.status.progress.done, db.status.progress.total]] : []),
  rejections: async () =>
    (await db.rejections()).map((r) => [
      r.table,
      r.key.join(),
      r.reason,
      r.willRetry ? 'waits' : 'final',
      r.deleted ? 'delete' : pairs(r.values),
    ]),
  conflicts: async () =>
    (await db.conflicts()).map((c) => [
      c.table,
      c.key.join(),
      c.column,
      c.lost,
      c.deleted ? 'delete' : c.kept,
      c.winner,
    ]),
  async dismiss() {
    const rejections = await db.rejections();
    for (const { id } of rejections) await db.dismiss(id);
    return rejections.map(({ values }) => [pairs(values)]);
  },
  'dismiss-conflicts': () => db.dismissConflicts(),
  watch: ({ sql }) =>
    new Promise((resolve) => {
      watched = [];
      db.watch(sql, [], (rows) => resolve(void watched.push(rows.map((row) => Object.values(row).join(':')).join())));
    }),
  async watched() {
    // A query of its own waits behind any refresh that has begun.
    await db.query('SELECT 1');
    return [[watched.join(' > ')]];
  },
};

function toMessage(value) {
  if (value === null) return {};
  if (typeof value === 'string') return { text: value };
  if (value instanceof Uint8Array) return { blob: Buffer.from(value).toString('base64') };
  return typeof value === 'bigint' || Number.isSafeInteger(value)
    ? { integer: String(value) }
    : { real: String(value) };
}

createInterface({ input: process.stdin })
  .on('line', async (line) => {
    const command = JSON.parse(line);
    const reply = { id: command.id };
    try {
      reply.rows = (await commands[command.op](command))?.map((row) => row.map(toMessage));
    } catch (error) {
      reply.error =
        error.name === 'SyncgateError'
          ? { code: error.code, message: error.message }
          : { code: 'untyped', message: error.stack };
    }
    console.log(JSON.stringify(reply));
  })
  .on('close', () => process.exit());
