import type { Value } from './driver.js';
import type { SyncgateError } from './errors.js';
import type { Schema } from './schema.js';

/** A value for a statement. A boolean is stored as 1 or 0, and a Date as `toISOString()` writes it. */
export type Param = Value | boolean | Date | ArrayBuffer;

/** A list for `?` and `?1`, or an object for `:name`, `@name` and `$name`. */
export type Params = readonly Param[] | Readonly<Record<string, Param>>;

export type Row = Record<string, Value>;

/** A query builder's query, for `watch` and `useQuery`. `live` in `/drizzle` and in `/kysely` makes one. */
export interface BuiltQuery<T> {
  sql: string;
  params: Params;
  /** Without it, rows are objects with SQL's column names. */
  toRows?(rows: Value[][]): T[];
}

export interface ExecuteResult {
  /** The rows that the last statement inserted, updated or deleted, not counting those of triggers. */
  changes: number;
  lastInsertRowid: number | bigint;
}

/** What a database and a transaction both have. */
export interface Queries {
  /**
   * Runs a statement, or without parameters a script of several. All of it is committed, or none.
   *
   * ```ts
   * await db.execute('INSERT INTO notes (id, body) VALUES (?, ?)', [crypto.randomUUID(), 'milk']);
   * ```
   */
  execute(sql: string, params?: Params): Promise<ExecuteResult>;
  /**
   * Runs a statement, and returns its rows as objects.
   *
   * ```ts
   * const notes = await db.query<Rows['notes']>('SELECT * FROM notes WHERE body LIKE ?', ['m%']);
   * ```
   */
  query<T = Row>(sql: string, params?: Params): Promise<T[]>;
  /** Is `query` with each row as an array, which keeps columns that have the same name apart. */
  queryArrays(sql: string, params?: Params): Promise<Value[][]>;
}

/** A column equals a value, or any in a list; `null` is SQL's NULL. Or else it meets all the comparisons of an object. */
export type Condition =
  Param | readonly Param[] | { gt?: Param; gte?: Param; lt?: Param; lte?: Param; ne?: Param | readonly Param[] };

/** The part of one table that a file holds. A row must meet all that is set. */
export interface TableSubset {
  where?: Readonly<Record<string, Condition>>;
  /** A column of a foreign key. The parent that it names must be in the subset. */
  via?: string;
  /** These are held besides the key, and the other columns are NULL. */
  columns?: readonly string[];
}

/** Narrows what a file holds, within what its user may read. `false` is none of a table, and one not named is whole. */
export type Subset = Readonly<Record<string, TableSubset | boolean>>;

export interface SyncOptions {
  /** The gateway's address, such as `https://sync.example.com`. */
  url: string;
  /**
   * The user's JWT, or a function that returns it. The function is called before the first request, and again after
   * each 401. Leave it out to sync as the gateway's anonymous role.
   */
  token?: string | (() => string | null | undefined | Promise<string | null | undefined>);
  /** What `syncgate schema --lang ts` writes. Without it the file follows the server, and has tables after the first sync. */
  schema?: Schema;
  /** As for `setSubset`. Without it the file keeps the subset that it has, and a new file holds everything. */
  subset?: Subset;
  /** Whether to sync in the background. The default is true. */
  live?: boolean;
  /** Used in place of the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

export interface OpenOptions extends SyncOptions {
  /** The file's path under Node.js, and its name elsewhere. Give each user a file. */
  file: string;
}

export interface Status {
  state: 'offline' | 'syncing' | 'synced' | 'needs-auth' | 'error';
  /** The rows with writes that the server has not answered yet. Refused rows do not count. */
  pending: number;
  /** The rows of a download that takes several pages. */
  progress?: { done: number; total: number };
  /** When the file last had all that the server had for it. */
  lastSyncedAt?: Date;
  /** Why the last attempt failed. */
  error?: SyncgateError;
}

/** A write that the server did not take. */
export interface Rejection {
  id: number;
  table: string;
  key: Value[];
  reason: 'denied' | 'constraint' | 'invalid_value' | 'unknown_table' | 'unknown_column' | 'too_large' | 'failed';
  message: string;
  /** If true, the write stays in the table and is tried again. Otherwise the server's row has replaced it. */
  willRetry: boolean;
  /** The cells that were written. There are none if the write was a delete. */
  values: Row;
  deleted: boolean;
}

/** Two writes of one cell, of which neither writer had seen the other's. */
export interface Conflict {
  id: number;
  table: string;
  key: Value[];
  /** Null if no cell is concerned, as when this device's delete lost to a new row with the same key. */
  column: string | null;
  lost: Value;
  /** Null if a delete won. */
  kept: Value;
  /** Whose write won: this device's, or the one that the server already had. */
  winner: 'local' | 'remote';
  /** Whether the winner was a delete. */
  deleted: boolean;
}

/** An open file that syncs. */
export interface Database extends Queries {
  /**
   * Runs several statements, and commits all of them or, if `work` throws, none. Other calls wait meanwhile, so use `tx`
   * inside it, and never `db`.
   *
   * ```ts
   * await db.transaction(async (tx) => {
   *   await tx.execute('INSERT INTO lists (id) VALUES (?)', [id]);
   *   await tx.execute('INSERT INTO items (list, name) VALUES (?, ?)', [id, 'milk']);
   * });
   * ```
   */
  transaction<T>(work: (tx: Queries) => T | Promise<T>): Promise<T>;
  /**
   * Calls `onRows` with a query's result, and again whenever a local or a remote write changes that. It returns a
   * function that stops it. A query that fails goes to `onError`, or else to the console, and is run again on changes.
   *
   * ```ts
   * const stop = db.watch('SELECT * FROM notes ORDER BY body', [], (rows) => render(rows));
   * ```
   */
  watch<T = Row>(
    sql: string,
    params: Params,
    onRows: (rows: T[]) => unknown,
    onError?: (error: SyncgateError) => unknown,
  ): () => void;
  watch<T>(
    query: BuiltQuery<T>,
    onRows: (rows: T[]) => unknown,
    onError?: (error: SyncgateError) => unknown,
  ): () => void;
  /** Resolves once the server has answered all earlier writes, and has nothing more to send. */
  sync(): Promise<void>;
  /**
   * Changes what the file holds; `{}` is everything. The file keeps the subset, and this works offline: rows come and go
   * with the next sync, which also reports a name or a value that the gateway does not take.
   *
   * ```ts
   * await db.setSubset({ tasks: { where: { project: ['p1', 'p2'] } }, comments: { via: 'task_id' } });
   * ```
   */
  setSubset(subset: Subset): Promise<void>;
  /** The same object until something in it changes. */
  readonly status: Status;
  /** Calls `listener` now and after each change of `status`. It returns a function that stops it. */
  onStatus(listener: (status: Status) => unknown): () => void;
  rejections(): Promise<Rejection[]>;
  /** Gives a refused write up. A new row goes at once, and an edited or deleted one is put back by the next sync. */
  dismiss(id: number): Promise<void>;
  conflicts(): Promise<Conflict[]>;
  /** Forgets the conflicts with these ids, or all of them. */
  dismissConflicts(ids?: readonly number[]): Promise<void>;
  /** Stops syncing. Unsent writes stay in the file. */
  close(): Promise<void>;
  /**
   * Signs out: retires the device on the server if that can be reached, and deletes the file. Without `force`, it fails
   * with `unsent_changes` while a row is unsent, or refused and not dismissed.
   */
  erase(options?: { force?: boolean }): Promise<void>;
}
