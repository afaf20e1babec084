import { OpenDatabase } from './database.js';
import type { Driver } from './driver.js';
import { SyncgateError } from './errors.js';
import { prepareFile } from './file/migrate.js';
import { checkFile, readState } from './file/state.js';
import * as sql from './gen/sql.js';
import type { Platform } from './platform.js';
import { checkSchema } from './schema.js';
import { Connection, whenFree } from './sql/connection.js';
import { encodeSubset, storeSubset } from './subset.js';
import { reserveFile } from './sync/identity.js';
import type { Database, SyncOptions } from './types.js';

const optionNames = ['file', 'url', 'token', 'schema', 'subset', 'live', 'fetch'];

/** Throws for a bad option. It runs before any file is created. */
export function checkOptions(options: SyncOptions & { file?: string }, needsFile: boolean): void {
  const fail = (problem: string) => {
    throw new SyncgateError('invalid_argument', problem);
  };
  if (typeof options !== 'object' || !options) fail('open() needs its options, such as { file, url, token, schema }');
  const { file, url, token, schema, subset, live, fetch } = options;
  const unknown = Object.entries(options).find(([name, value]) => value !== undefined && !optionNames.includes(name));
  if (unknown) fail(`open() has no option ${JSON.stringify(unknown[0])}; it takes ${optionNames.join(', ')}`);
  if (needsFile && (typeof file !== 'string' || !/^[^\0]+$/.test(file)))
    fail('file must be the name of the database file');
  if (typeof url !== 'string' || !/^https?:\/\/[^\s/?#@]+[^\s?#]*$/i.test(url)) {
    fail(`url must be the gateway's address, such as https://sync.example.com, not ${JSON.stringify(url)}`);
  }
  if ('token' in options && typeof token !== 'string' && typeof token !== 'function') {
    fail(
      `token is ${token === null ? token : typeof token}, and must be a string or a function that returns one; leave it out to sync anonymously`,
    );
  }
  if (live !== undefined && typeof live !== 'boolean') fail('live must be true or false');
  if (fetch !== undefined && typeof fetch !== 'function') fail('fetch must be a function');
  if (schema !== undefined) checkSchema(schema);
  if (subset !== undefined) encodeSubset(subset);
}

/** Prepares the file, and starts syncing. It never waits for the network. If it fails, it closes the driver. */
export async function openOn(driver: Driver, options: SyncOptions, platform: Platform): Promise<Database> {
  const connection = new Connection(driver, platform);
  try {
    await connection.use(async (session) => {
      // A file that is not ours must stay exactly as it is, so this comes before any setting.
      await whenFree(() => checkFile(session));
      await whenFree(() => session.run('PRAGMA journal_mode = WAL'));
      // The device may have the only copy of a write, so a commit must survive a power cut.
      await session.run('PRAGMA synchronous = FULL');
    });
    connection.onCommit = (tables) => platform.tabs?.tell({ kind: 'changed', tables, isLocal: true });
    await connection.writeUnchecked(async (session) => {
      await prepareFile(session, options.schema);
      if (options.subset) await storeSubset(session, encodeSubset(options.subset));
      // A token function is left for the first sync, since it may wait for the network.
      if (typeof options.token === 'string') await reserveFile(session, options.token);
    });
    return await connection.use(async (session) => {
      const [[pending], { synced_at, file_id }] = [
        await session.one<[number]>(sql.countPending),
        await readState(session),
      ];
      connection.fileID = file_id;
      const [dataVersion] = await session.one<[number]>('PRAGMA data_version');
      return new OpenDatabase(connection, platform, options, { pending, syncedAt: synced_at, dataVersion });
    });
  } catch (error) {
    await connection.close().catch(() => {});
    platform.tabs?.close();
    throw error;
  }
}

/**
 * Opens a database on a SQLite library for which this package has no driver.
 *
 * ```ts
 * const db = await openWithDriver(myDriver, { url, token, schema });
 * ```
 */
export async function openWithDriver(driver: Driver, options: SyncOptions): Promise<Database> {
  checkOptions(options, false);
  return openOn(driver, options, {});
}
