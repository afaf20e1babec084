// Gateways for tests, each on a database of its own. `npm test` runs the Go test that provides them.

import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { open } from '@syncgate/client/node';

export const notesSchema = `
  CREATE TABLE notes (id text PRIMARY KEY, owner text NOT NULL DEFAULT auth.user_id(), body text, n bigint, data bytea);
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
  CREATE POLICY own ON notes USING (owner = auth.user_id());
  GRANT ALL ON notes TO authenticated;`;

/** What a file needs to be opened where no gateway answers. */
export const offline = {
  url: 'http://127.0.0.1:1',
  token: 'unused',
  live: false,
  schema: {
    tables: [
      {
        name: 'notes',
        columns: [
          { name: 'id', type: 'TEXT', key: true },
          { name: 'body', type: 'TEXT' },
          { name: 'n', type: 'INTEGER' },
        ],
      },
    ],
  },
};

async function order(body) {
  assert.ok(process.env.SYNCGATE_TEST_DESK, 'this test needs a gateway; run it with npm test');
  return (await fetch(process.env.SYNCGATE_TEST_DESK, { method: 'POST', body: JSON.stringify(body) })).json();
}

/** Returns the options to open a file with as Ann, other users' tokens, and a function that runs SQL on the server. */
export async function startGateway({ schema = notesSchema, tables = ['notes'], env = {} } = {}) {
  const gateway = await order({ schema, tables, env });
  return {
    options: { url: gateway.url, token: gateway.tokens.ann, schema: gateway.schema },
    tokens: gateway.tokens,
    sql: (sql) => order({ gateway: gateway.id, sql }),
  };
}

const scratch = mkdtempSync(join(tmpdir(), 'syncgate-client-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));

export function newFolder() {
  return mkdtempSync(join(scratch, 'test-'));
}

/** Opens a database that is closed when the test ends. */
export async function openFor(t, options) {
  const db = await open({ file: join(newFolder(), 'app.db'), ...options });
  t.after(() => db.close());
  return db;
}

/** Waits until `read` returns what is expected. */
export async function eventually(read, expected) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(20)) {
    if (isDeepStrictEqual(await read(), expected)) return;
  }
  assert.deepEqual(await read(), expected);
}
