import sqlite3InitModule, { type Database, type SAHPoolUtil, type Sqlite3Static } from '@sqlite.org/sqlite-wasm';
import { type DriverResult, isInteger, narrowInteger, RecentlyUsed, type Value } from '../driver.js';
import { messageOf, SyncgateError, sqliteError } from '../errors.js';
import { sleep } from '../waiting.js';

/** The functions of SQLite's C API that run a statement. They are called without their wrappers, which take most of the time. */
interface Exports {
  sqlite3_bind_null(statement: number, index: number): number;
  sqlite3_bind_int64(statement: number, index: number, value: bigint): number;
  sqlite3_bind_double(statement: number, index: number, value: number): number;
  sqlite3_bind_text(statement: number, index: number, data: number, size: number, free: 0): number;
  sqlite3_bind_blob(statement: number, index: number, data: number, size: number, free: 0): number;
  sqlite3_step(statement: number): number;
  sqlite3_reset(statement: number): number;
  sqlite3_clear_bindings(statement: number): number;
  sqlite3_column_count(statement: number): number;
  sqlite3_column_type(statement: number, index: number): number;
  sqlite3_column_int64(statement: number, index: number): bigint;
  sqlite3_column_double(statement: number, index: number): number;
  sqlite3_column_blob(statement: number, index: number): number;
  sqlite3_column_bytes(statement: number, index: number): number;
}

type Statement = ReturnType<Database['prepare']>;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export function loadSQLite(): Promise<Sqlite3Static> {
  // These two would start a worker of their own, and warn of missing headers.
  Object.assign(globalThis, { sqlite3ApiConfig: { disable: { vfs: { opfs: true, 'opfs-wl': true } } } });
  noticeFullStorage();
  return sqlite3InitModule();
}

let isFull = false;

/** SQLite reports every failed write here as an I/O error. This notes whether the last one was for lack of room. */
function noticeFullStorage(): void {
  type Write = (data: Uint8Array, options: unknown) => number;
  const handles = (globalThis as { FileSystemSyncAccessHandle?: { prototype: { write: Write } } })
    .FileSystemSyncAccessHandle?.prototype;
  if (!handles) return;
  const { write } = handles;
  handles.write = function (data, options) {
    try {
      const written = write.call(this, data, options);
      isFull ||= written !== data.byteLength;
      return written;
    } catch (error) {
      isFull ||= (error as Error).name === 'QuotaExceededError';
      throw error;
    }
  };
}

/** One file in the origin's private file system. Only one worker can have it open. */
export class Storage {
  readonly #sqlite: Sqlite3Static;
  readonly #pool: SAHPoolUtil;
  readonly #database: Database;
  readonly #prepared = new RecentlyUsed<Statement>((statement) => statement.finalize());

  static async open(sqlite: Sqlite3Static, file: string): Promise<Storage> {
    const options = {
      directory: `syncgate/${encodeURIComponent(file).replaceAll('.', '%2E')}`,
      // Without this, a failure to open would delete the files.
      preserveOnInitFailure: true,
      forceReinitIfPreviouslyFailed: true,
      verbosity: 0,
    };
    for (let attempt = 1; ; attempt++) {
      try {
        return new Storage(sqlite, await sqlite.installOpfsSAHPoolVfs(options));
      } catch (cause) {
        // A tab that has just gone may hold the files for a moment longer than it held the lock.
        if ((cause as Error).name !== 'NoModificationAllowedError' || attempt === 200) {
          const remedy = 'a private window or a setting may forbid it; nothing was deleted';
          throw new SyncgateError('storage', `the browser's storage cannot be opened (${messageOf(cause)}); ${remedy}`);
        }
      }
      await sleep(50);
    }
  }

  private constructor(sqlite: Sqlite3Static, pool: SAHPoolUtil) {
    this.#sqlite = sqlite;
    this.#pool = pool;
    this.#database = new pool.OpfsSAHPoolDb('/main.db');
    // An exclusive lock lets the write-ahead log work without shared memory.
    this.run('PRAGMA locking_mode = EXCLUSIVE');
    this.run('PRAGMA synchronous = FULL');
    this.run('PRAGMA temp_store = MEMORY');
    // Ids and keys come from this, and SQLite's own has no good seed here.
    const randomBlob = (_: number, size: unknown) => {
      const bytes = new Uint8Array(Math.max(1, Number(size)));
      for (let at = 0; at < bytes.length; at += 65536) crypto.getRandomValues(bytes.subarray(at, at + 65536));
      return bytes;
    };
    this.#database.createFunction({ name: 'randomblob', xFunc: randomBlob, arity: 1, innocuous: true });
  }

  get isInTransaction(): boolean {
    return !this.#sqlite.capi.sqlite3_get_autocommit(this.#database);
  }

  run(sql: string, params: readonly Value[] = []): DriverResult {
    const { capi, wasm } = this.#sqlite;
    const c = wasm.exports as unknown as Exports;
    const statement = this.#prepare(sql);
    const pointer = statement.pointer as number;
    const size = params.reduce(
      (sum: number, p) => sum + (typeof p === 'string' ? 3 * p.length : p instanceof Uint8Array ? p.length : 0),
      1,
    );
    const memory = wasm.alloc(size) as number;
    try {
      this.#bind(c, pointer, params, memory);
      const changesBefore = capi.sqlite3_total_changes(this.#database);
      const rows: Value[][] = [];
      let code = c.sqlite3_step(pointer);
      const count = c.sqlite3_column_count(pointer);
      for (; code === capi.SQLITE_ROW; code = c.sqlite3_step(pointer)) {
        const row: Value[] = [];
        for (let i = 0; i < count; i++) row.push(this.#column(c, pointer, i));
        rows.push(row);
      }
      if (code !== capi.SQLITE_DONE) throw this.#error(code);
      return {
        columns: Array.from({ length: rows.length && count }, (_, i) => capi.sqlite3_column_name(pointer, i)),
        rows,
        changes:
          capi.sqlite3_total_changes(this.#database) === changesBefore ? 0 : capi.sqlite3_changes(this.#database),
        lastInsertRowid: narrowInteger(capi.sqlite3_last_insert_rowid(this.#database)),
      };
    } finally {
      c.sqlite3_reset(pointer);
      c.sqlite3_clear_bindings(pointer);
      wasm.dealloc(memory);
      if (!isReusable(sql)) statement.finalize();
    }
  }

  #prepare(sql: string): Statement {
    try {
      if (!isReusable(sql)) return this.#database.prepare(sql);
      return this.#prepared.get(sql) ?? this.#prepared.set(sql, this.#database.prepare(sql));
    } catch (error) {
      throw this.#error((error as { resultCode?: number }).resultCode ?? 1);
    }
  }

  /** Copies text and bytes to `memory`, which has room for all of them. */
  #bind(c: Exports, statement: number, params: readonly Value[], memory: number): void {
    let at = memory;
    for (const [i, value] of params.entries()) {
      let code: number;
      if (value === null) code = c.sqlite3_bind_null(statement, i + 1);
      else if (typeof value === 'bigint' || isInteger(value))
        code = c.sqlite3_bind_int64(statement, i + 1, BigInt(value));
      else if (typeof value === 'number') code = c.sqlite3_bind_double(statement, i + 1, value);
      else if (typeof value === 'string') {
        const { written } = encoder.encodeInto(value, this.#sqlite.wasm.heap8u().subarray(at, at + 3 * value.length));
        code = c.sqlite3_bind_text(statement, i + 1, at, written, 0);
        at += written;
      } else {
        this.#sqlite.wasm.heap8u().set(value, at);
        code = c.sqlite3_bind_blob(statement, i + 1, at, value.length, 0);
        at += value.length;
      }
      if (code !== 0) throw this.#error(code);
    }
  }

  #column(c: Exports, statement: number, index: number): Value {
    const { capi, wasm } = this.#sqlite;
    const type = c.sqlite3_column_type(statement, index);
    if (type === capi.SQLITE_NULL) return null;
    if (type === capi.SQLITE_INTEGER) return narrowInteger(c.sqlite3_column_int64(statement, index));
    if (type === capi.SQLITE_FLOAT) return c.sqlite3_column_double(statement, index);
    const start = c.sqlite3_column_blob(statement, index) >>> 0;
    const end = start + c.sqlite3_column_bytes(statement, index);
    return type === capi.SQLITE_TEXT
      ? decoder.decode(wasm.heap8u().subarray(start, end))
      : wasm.heap8u().slice(start, end);
  }

  #error(code: number): SyncgateError {
    const { capi } = this.#sqlite;
    const error = sqliteError(isFull ? capi.SQLITE_FULL : code, capi.sqlite3_errmsg(this.#database));
    isFull = false;
    return error;
  }

  close(): void {
    if (!this.#database.isOpen()) return;
    this.#prepared.clear();
    this.#database.close();
    this.#pool.pauseVfs();
  }

  async remove(): Promise<void> {
    this.#prepared.clear();
    this.#database.close();
    await this.#pool.wipeFiles();
    await this.#pool.removeVfs();
  }
}

/** SQLite never prepares an EXPLAIN or some pragmas again, so they would go stale. */
function isReusable(sql: string): boolean {
  return !/^\s*(EXPLAIN|PRAGMA)\b/i.test(sql);
}
