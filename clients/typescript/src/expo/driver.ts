import { type Driver, type DriverResult, isInteger, type Value } from '../driver.js';
import { messageOf, SyncgateError, sqliteError } from '../errors.js';
import { replaceParameters } from '../sql/statements.js';

type ExpoValue = Exclude<Value, bigint>;

export interface ExpoSQLite {
  openDatabaseAsync(name: string, options: { useNewConnection: boolean }): Promise<ExpoDatabase>;
  deleteDatabaseAsync(name: string): Promise<void>;
}

interface ExpoDatabase {
  prepareAsync(sql: string): Promise<{
    executeForRawResultAsync(
      params: ExpoValue[],
    ): Promise<{ changes: number; lastInsertRowId: number; getAllAsync(): Promise<ExpoValue[][]> }>;
    getColumnNamesAsync(): Promise<string[]>;
    finalizeAsync(): Promise<void>;
  }>;
  closeAsync(): Promise<void>;
}

/** The driver for expo-sqlite. That has no bigint and may bind any number as a REAL, so integers travel as text or in a cast. */
export class ExpoDriver implements Driver {
  readonly #database: ExpoDatabase;
  readonly #delete: () => Promise<void>;

  static async open(sqlite: ExpoSQLite, file: string): Promise<ExpoDriver> {
    // By default all who open one name share a connection, and so each other's transactions.
    const database = await sqlite.openDatabaseAsync(file, { useNewConnection: true }).catch(rethrow);
    return new ExpoDriver(database, () => sqlite.deleteDatabaseAsync(file));
  }

  private constructor(database: ExpoDatabase, remove: () => Promise<void>) {
    this.#database = database;
    this.#delete = remove;
  }

  async run(sql: string, params: readonly Value[]): Promise<DriverResult> {
    const values: ExpoValue[] = [];
    let next = 0;
    const statement = replaceParameters(sql, () => {
      const value = params[next++] ?? null;
      // An empty array may be bound as NULL.
      if (value instanceof Uint8Array && value.length === 0) return "x''";
      values.push(typeof value === 'bigint' ? String(value) : value);
      // The plus takes away the cast's affinity, which a parameter does not have.
      return typeof value === 'bigint' || isInteger(value) ? '(+CAST(? AS INTEGER))' : '?';
    });
    const result = await this.#run(statement, values);
    const mayHaveLostDigits = (value: Value) =>
      Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value as number) <= 2 ** 63;
    if (/^\s*(SELECT|WITH|VALUES)\b/i.test(sql) && result.rows.some((row) => row.some(mayHaveLostDigits))) {
      result.rows = await this.#readExactly(statement, values, result).catch(() => result.rows);
    }
    return result;
  }

  /** Runs a query again with its integers as text. SQLite refuses that for a statement that writes. */
  async #readExactly(sql: string, values: ExpoValue[], { columns }: DriverResult): Promise<Value[][]> {
    const names = columns.map((_, i) => `c${i}`);
    const digits = names.map((name) => `iif(typeof(${name}) = 'integer', CAST(${name} AS TEXT), NULL)`);
    const { rows } = await this.#run(
      `WITH syncgate_result (${names}) AS (${sql}\n) SELECT *, ${digits} FROM syncgate_result`,
      values,
    );
    return rows.map((row) =>
      row
        .slice(0, names.length)
        .map((value, i) =>
          row[names.length + i] === null || Number.isSafeInteger(value)
            ? value
            : BigInt(row[names.length + i] as string),
        ),
    );
  }

  async #run(sql: string, values: ExpoValue[]): Promise<DriverResult> {
    const statement = await this.#database.prepareAsync(sql).catch(rethrow);
    try {
      const result = await statement.executeForRawResultAsync(values);
      const rows = await result.getAllAsync();
      const columns = rows.length > 0 ? await statement.getColumnNamesAsync() : [];
      return { columns, rows, changes: result.changes, lastInsertRowid: result.lastInsertRowId };
    } catch (error) {
      return rethrow(error);
    } finally {
      // After a failed statement, this reports the same error again.
      await statement.finalizeAsync().catch(() => {});
    }
  }

  close(): Promise<void> {
    return this.#database.closeAsync().catch(rethrow);
  }

  async remove(): Promise<void> {
    await this.close();
    await this.#delete().catch((cause) => {
      throw new SyncgateError(
        'storage',
        `the file could not be deleted (${messageOf(cause)}); close whatever else has it open`,
        { cause },
      );
    });
  }
}

/** Errors come as text, such as "Error code 13: database or disk is full". */
function rethrow(error: unknown): never {
  const [, code = 1, message = messageOf(error)] = /Error code (\d+)(?:: ([\s\S]*))?/.exec(messageOf(error)) ?? [];
  throw sqliteError(Number(code), message, error);
}
