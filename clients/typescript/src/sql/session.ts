import type { Driver, DriverResult, Value } from '../driver.js';
import type { Changes } from '../platform.js';
import { splitStatements } from './statements.js';
import { fold } from './text.js';

/** SQLite allows 32,766 parameters. Longer statements than this are no faster. */
const maxParameters = 1000;

/** The connection, for as long as one piece of work has it to itself. */
export class Session {
  readonly #driver: Driver;
  #changed: Set<string> | 'all' = new Set();

  /** The id that the file had when it was opened. */
  readonly fileID: Uint8Array | undefined;

  constructor(driver: Driver, fileID?: Uint8Array) {
    this.fileID = fileID;
    this.#driver = driver;
  }

  run(sql: string, params: readonly Value[] = []): Promise<DriverResult> {
    return this.#driver.run(sql, params);
  }

  /** Returns a statement's rows. `T` is the caller's word for what they hold. */
  async all<T = Value[]>(sql: string, ...params: Value[]): Promise<T[]> {
    return (await this.run(sql, params)).rows as T[];
  }

  /** Returns the row of a statement that always has one. */
  async one<T = Value[]>(sql: string, ...params: Value[]): Promise<T> {
    return (await this.run(sql, params)).rows[0] as T;
  }

  async script(sql: string): Promise<void> {
    for (const statement of splitStatements(sql)) await this.run(statement.sql);
  }

  /**
   * Runs a statement for many rows, a few hundred at a time. Each takes the place of {{rows}} as `(?, ?)`, or as `?` if
   * it is a single value. `first` has the values of the parameters before that.
   */
  async each<T = Value[]>(sql: string, rows: readonly (Value | Value[])[], ...first: Value[]): Promise<T[]> {
    const results: T[] = [];
    const sample = rows[0];
    const width = Array.isArray(sample) ? sample.length : 1;
    const placeholder = Array.isArray(sample) ? `(${'?,'.repeat(width - 1)}?)` : '?';
    const step = Math.min(250, Math.ceil(maxParameters / width));
    const [before, after] = sql.split(rowsMarker);
    for (let start = 0; start < rows.length; start += step) {
      const end = Math.min(start + step, rows.length);
      const params = [...first];
      for (let i = start; i < end; i++) {
        const row = rows[i] as Value | Value[];
        if (Array.isArray(row)) for (const value of row) params.push(value);
        else params.push(row);
      }
      const list = `${placeholder},`.repeat(end - start - 1) + placeholder;
      for (const row of (await this.run(before + list + after, params)).rows) results.push(row as T);
    }
    return results;
  }

  /** Notes tables whose live queries must run again if the transaction commits. */
  touch(tables: Changes): void {
    if (tables === 'all') this.#changed = tables;
    else if (this.#changed !== 'all') for (const table of tables) this.#changed.add(fold(table));
  }

  get changes(): Changes {
    return this.#changed === 'all' ? 'all' : [...this.#changed];
  }

  /** Reports whether a failed statement has rolled the whole transaction back. If so, an empty one has taken its place. */
  hasRolledBack(): Promise<boolean> {
    return this.run('BEGIN').then(
      () => true,
      () => false,
    );
  }
}

/** What scripts/embed-sql.mjs puts in place of {{rows}}. A table's name could spell that, and none has a NUL. */
const rowsMarker = '\0';
