/** A SQLite value. An integer is a number, or a bigint where a number would lose digits. */
export type Value = null | number | bigint | string | Uint8Array;

/** What one statement has returned. */
export interface DriverResult {
  columns: string[];
  rows: Value[][];
  /** SQLite's `changes()` and `last_insert_rowid()` after the statement. */
  changes: number;
  lastInsertRowid: number | bigint;
}

/**
 * One connection to a file, on SQLite 3.35 or later. Implement it to use another SQLite library, and pass it to
 * `openWithDriver`. The client makes one call at a time.
 */
export interface Driver {
  /**
   * Runs one statement, whose parameters are all `?`. A number that is a safe integer must be bound as an INTEGER.
   * Throw what `sqliteError` returns. Do not wait for another connection's lock: the client tries again by itself.
   */
  run(sql: string, params: readonly Value[]): Promise<DriverResult>;
  close(): Promise<void>;
  /** Closes the connection, and deletes the file. */
  remove(): Promise<void>;
}

/** For drivers that get every integer as a bigint. */
export function narrowInteger<T>(value: T): T | number {
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Whether a number is to be bound as an INTEGER. Negative zero would lose its sign. */
export function isInteger(value: unknown): value is number {
  return Number.isSafeInteger(value) && !Object.is(value, -0);
}

/** Keeps the most recently used values, such as prepared statements. */
export class RecentlyUsed<T> {
  readonly #values = new Map<string, T>();
  readonly #onDrop: ((value: T) => void) | undefined;

  constructor(onDrop?: (value: T) => void) {
    this.#onDrop = onDrop;
  }

  get(key: string): T | undefined {
    const value = this.#values.get(key);
    return value === undefined ? value : this.set(key, value);
  }

  set(key: string, value: T): T {
    this.#values.delete(key);
    this.#values.set(key, value);
    for (const [oldest, dropped] of this.#values) {
      if (this.#values.size <= 200) break;
      this.#values.delete(oldest);
      this.#onDrop?.(dropped);
    }
    return value;
  }

  clear(): void {
    for (const value of this.#values.values()) this.#onDrop?.(value);
    this.#values.clear();
  }
}
