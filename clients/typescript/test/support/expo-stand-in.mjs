// expo-sqlite cannot run outside an app, so this stands in for it, on node:sqlite. It has the limits that its API documents:
// no bigint in either direction, one shared connection for each name unless asked otherwise, errors as text, and no delete of
// an open database. It also binds every number as a REAL and an empty blob as NULL, as native bridges may.
import { rmSync } from 'node:fs';
import { register } from 'node:module';
import { DatabaseSync } from 'node:sqlite';

const connections = new Set();

/** Imports the client's Expo entry point, with this module in the place of expo-sqlite. */
export function importExpoClient() {
  const hook = `export const resolve = (name, context, next) => next(name === 'expo-sqlite' ? ${JSON.stringify(import.meta.url)} : name, context)`;
  register(`data:text/javascript,${encodeURIComponent(hook)}`);
  return import('@syncgate/client/expo');
}

async function native(call, work) {
  await new Promise(setImmediate);
  try {
    return work();
  } catch (error) {
    if (!error.errcode) throw error;
    throw new Error(
      `Call to function '${call}' has been rejected.\n→ Caused by: Error code ${error.errcode & 0xff}: ${error.message}`,
    );
  }
}

function toNative(value) {
  if (typeof value === 'bigint') throw new TypeError('Cannot convert a BigInt');
  return value instanceof Uint8Array && value.length === 0 ? null : value;
}

const fromNative = (value) => (typeof value === 'bigint' ? Number(value) : value);

export function openDatabaseAsync(name, { useNewConnection = false } = {}) {
  return native('NativeDatabase.initAsync', () => {
    const shared = !useNewConnection && [...connections].find((connection) => connection.name === name);
    if (shared) return shared;
    const database = new DatabaseSync(name, { enableForeignKeyConstraints: false });
    const counts = () =>
      database.prepare('SELECT changes() AS changes, 0.0 + last_insert_rowid() AS lastInsertRowId').get();
    const prepare = (sql) => {
      const statement = database.prepare(sql);
      statement.setReturnArrays(true);
      statement.setReadBigInts(true);
      return {
        executeForRawResultAsync: (params) =>
          native('NativeStatement.runAsync', () => {
            const rows = statement.all(...params.map(toNative)).map((row) => row.map(fromNative));
            return { ...counts(), getAllAsync: async () => rows };
          }),
        getColumnNamesAsync: async () => statement.columns().map((column) => column.name),
        finalizeAsync: async () => {},
      };
    };
    const connection = {
      name,
      prepareAsync: (sql) => native('NativeDatabase.prepareAsync', () => prepare(sql)),
      closeAsync: () => native('NativeDatabase.closeAsync', () => connections.delete(connection) && database.close()),
    };
    connections.add(connection);
    return connection;
  });
}

export async function deleteDatabaseAsync(name) {
  if ([...connections].some((connection) => connection.name === name)) {
    throw new Error(`Unable to delete database '${name}' that is currently open. Close it prior to deletion.`);
  }
  rmSync(name);
}
