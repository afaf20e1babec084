import {
  type ColumnType,
  type CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type Kysely,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import { SyncgateError } from './errors.js';
import { quoteName } from './sql/text.js';
import type { BuiltQuery, Database, Param, Queries } from './types.js';

/** Makes Kysely's description of a database from the `Rows` and `NewRows` that `syncgate schema --lang ts` writes. */
export type KyselyTables<Rows, NewRows> = {
  [T in keyof Rows & keyof NewRows]: {
    [C in keyof Rows[T]]: ColumnType<Rows[T][C], C extends keyof NewRows[T] ? NewRows[T][C] : never, Rows[T][C]>;
  };
};

/**
 * Lets Kysely query a synced database. Destroying the Kysely instance leaves the database open.
 *
 * ```ts
 * const kysely = new Kysely<KyselyTables<Rows, NewRows>>({ dialect: new SyncgateDialect(db) });
 * const notes = await kysely.selectFrom('notes').selectAll().execute();
 * ```
 */
export class SyncgateDialect implements Dialect {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  createDriver(): Driver {
    const savepoint = (verb: string) => async (connection: Connection, name: string) => {
      await connection.queries.execute(`${verb} ${quoteName(name)}`);
    };
    const nothing = async () => {};
    return {
      acquireConnection: async () => new Connection(this.#db),
      beginTransaction: (connection: Connection) => connection.begin(),
      commitTransaction: (connection: Connection) => connection.end(true),
      rollbackTransaction: (connection: Connection) => connection.end(false),
      savepoint: savepoint('SAVEPOINT'),
      rollbackToSavepoint: savepoint('ROLLBACK TO'),
      releaseSavepoint: savepoint('RELEASE'),
      init: nothing,
      releaseConnection: nothing,
      destroy: nothing,
    };
  }

  createQueryCompiler(): SqliteQueryCompiler {
    return new SqliteQueryCompiler();
  }

  createAdapter(): SqliteAdapter {
    return new Adapter();
  }

  createIntrospector(db: Kysely<unknown>): SqliteIntrospector {
    return new SqliteIntrospector(db as never);
  }
}

/**
 * Makes a select into a query for `watch` or `useQuery`. Plugins that change results are not applied.
 *
 * ```ts
 * const stop = db.watch(live(kysely.selectFrom('notes').selectAll()), (rows) => render(rows));
 * ```
 */
export function live<T>(query: { compile(): CompiledQuery<T> }): BuiltQuery<T> {
  const { sql, parameters } = query.compile();
  return { sql, params: parameters as Param[] };
}

/** The database has a queue of its own, which turns a call that would wait for ever into an error. Kysely's would not. */
class Adapter extends SqliteAdapter {
  override get supportsMultipleConnections(): boolean {
    return true;
  }
}

/** Kysely begins and ends a transaction in separate calls, so this keeps the callback of `db.transaction` waiting in between. */
class Connection implements DatabaseConnection {
  queries: Queries;

  readonly #db: Database;
  #finish: ((commits: boolean) => void) | undefined;
  #ended: Promise<void> | undefined;

  constructor(db: Database) {
    this.#db = db;
    this.queries = db;
  }

  begin(): Promise<void> {
    return new Promise((begun, failed) => {
      this.#ended = this.#db.transaction(async (tx) => {
        this.queries = tx;
        begun();
        const commits = await new Promise((finish) => {
          this.#finish = finish;
        });
        if (!commits) throw new SyncgateError('interrupted', 'the transaction was rolled back');
      });
      this.#ended.catch(failed);
    });
  }

  async end(commits: boolean): Promise<void> {
    this.#finish?.(commits);
    this.queries = this.#db;
    await (commits ? this.#ended : this.#ended?.catch(() => {}));
  }

  async executeQuery<R>({ sql, parameters, query }: CompiledQuery): Promise<QueryResult<R>> {
    const isWrite = ['InsertQueryNode', 'UpdateQueryNode', 'DeleteQueryNode'].includes(query.kind);
    if (!isWrite || (query as { returning?: unknown }).returning) {
      const rows = await this.queries.query<R>(sql, parameters as Param[]);
      return isWrite ? { rows, numAffectedRows: BigInt(rows.length) } : { rows };
    }
    const { changes, lastInsertRowid } = await this.queries.execute(sql, parameters as Param[]);
    return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastInsertRowid) };
  }

  async *streamQuery<R>(query: CompiledQuery): AsyncIterableIterator<QueryResult<R>> {
    yield await this.executeQuery<R>(query);
  }
}
