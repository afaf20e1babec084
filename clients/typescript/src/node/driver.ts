import { rm } from 'node:fs/promises';
import type { DatabaseSync, SQLInputValue, StatementSync } from 'node:sqlite';
import { type Driver, type DriverResult, isInteger, narrowInteger, RecentlyUsed, type Value } from '../driver.js';
import { messageOf, SyncgateError, sqliteError } from '../errors.js';

interface Prepared {
  statement: StatementSync;
  /** Set where rows come as objects, as they do before Node.js 22.16. */
  givesObjects: boolean;
}

/** The driver for node:sqlite. */
export class NodeDriver implements Driver {
  readonly #file: string;
  readonly #database: DatabaseSync;
  readonly #prepared = new RecentlyUsed<Prepared>();

  static async open(file: string): Promise<NodeDriver> {
    const sqlite = await import('node:sqlite').catch((cause) => {
      throw new SyncgateError(
        'storage',
        `this is Node.js ${process.versions.node}, which has no SQLite; use 22.13 or later`,
        { cause },
      );
    });
    // Foreign keys are off, as in any other SQLite, until the app turns them on for its own tables.
    return translateErrors(
      () => new NodeDriver(file, new sqlite.DatabaseSync(file, { enableForeignKeyConstraints: false })),
    );
  }

  private constructor(file: string, database: DatabaseSync) {
    this.#file = file;
    this.#database = database;
  }

  async run(sql: string, params: readonly Value[]): Promise<DriverResult> {
    return translateErrors(() => {
      const { statement, givesObjects } = this.#prepare(sql);
      const found = statement.all(...params.map(toInput));
      const rows = (givesObjects ? found.map(Object.values) : found) as unknown as Value[][];
      for (const row of rows) for (let i = 0; i < row.length; i++) row[i] = narrowInteger(row[i] as Value);
      const columns =
        rows.length === 0
          ? []
          : givesObjects
            ? Object.keys(found[0] ?? {}).map((name) => name.replace(/:\d+$/, ''))
            : statement.columns().map(({ name }) => name);
      const [changes, rowid] = /^\s*(SELECT|BEGIN|COMMIT)\b/i.test(sql)
        ? [0, 0]
        : Object.values(this.#prepare('SELECT changes(), last_insert_rowid()').statement.get() ?? {});
      return { columns, rows, changes: Number(changes), lastInsertRowid: narrowInteger(rowid as bigint) };
    });
  }

  #prepare(sql: string): Prepared {
    const known = this.#prepared.get(sql);
    if (known) return known;
    let statement = this.#database.prepare(sql);
    const givesObjects = !statement.setReturnArrays;
    if (!givesObjects) statement.setReturnArrays(true);
    // An object cannot hold two columns with one name, as a join may have. A subquery numbers them.
    else if (/^\s*SELECT\b/i.test(sql)) statement = this.#database.prepare(`SELECT * FROM (${sql}\n)`);
    statement.setReadBigInts(true);
    // SQLite never prepares an EXPLAIN or some pragmas again, so they would go stale.
    return /^\s*(EXPLAIN|PRAGMA)\b/i.test(sql)
      ? { statement, givesObjects }
      : this.#prepared.set(sql, { statement, givesObjects });
  }

  async close(): Promise<void> {
    this.#database.close();
  }

  async remove(): Promise<void> {
    await this.close();
    try {
      for (const suffix of ['', '-wal', '-shm']) await rm(this.#file + suffix, { force: true });
    } catch (cause) {
      throw new SyncgateError('storage', `the file could not be deleted (${messageOf(cause)}); delete it yourself`, {
        cause,
      });
    }
  }
}

/** node:sqlite binds every number as a REAL, and some releases bind an empty array without a buffer as NULL. */
function toInput(value: Value): SQLInputValue {
  if (isInteger(value)) return BigInt(value);
  return value instanceof Uint8Array && value.length === 0 ? new Uint8Array(new ArrayBuffer(1), 0, 0) : value;
}

function translateErrors<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw sqliteError((error as { errcode?: number }).errcode ?? 1, messageOf(error), error);
  }
}
