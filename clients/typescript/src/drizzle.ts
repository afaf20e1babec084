import { type DrizzleConfig, TransactionRollbackError } from 'drizzle-orm';
import { drizzle as proxy, type SqliteRemoteDatabase } from 'drizzle-orm/sqlite-proxy';
import type { BuiltQuery, Database, Param, Queries } from './types.js';

/**
 * Returns a Drizzle database on a synced one. Describe the tables to Drizzle as usual, and leave migrations to syncgate.
 *
 * ```ts
 * const orm = drizzle(db);
 * await orm.insert(notes).values({ id: crypto.randomUUID(), body: 'milk' });
 * ```
 */
export function drizzle<S extends Record<string, unknown> = Record<string, never>>(
  db: Database,
  config?: DrizzleConfig<S>,
): SqliteRemoteDatabase<S> {
  let savepoints = 0;
  const on = (
    queries: Queries,
    transact: <T>(work: (tx: Queries) => Promise<T>) => Promise<T>,
  ): SqliteRemoteDatabase<S> => {
    const batch = (items: { sql: string; params: Param[]; method: string }[]) =>
      transact(async (tx) => {
        const results = [];
        for (const { sql, params, method } of items) results.push(await run(tx, sql, params, method));
        return results;
      });
    const orm = proxy((sql, params, method) => run(queries, sql, params, method), batch, config);
    // Drizzle's own would send BEGIN, and other callers' statements would then join the transaction.
    orm.transaction = (work) =>
      transact(async (tx) => {
        const nested = on(tx, (inner) => inSavepoint(tx, `drizzle_${++savepoints}`, inner));
        return work(Object.assign(nested, { rollback }) as never);
      });
    return orm;
  };
  return on(db, (work) => db.transaction(work));
}

/**
 * Makes a select, or a `findMany`, into a query for `watch` or `useQuery`. Its rows are those that awaiting it would give.
 *
 * ```ts
 * const stop = db.watch(live(orm.select().from(notes)), (rows) => render(rows));
 * ```
 */
export function live<T>(
  query: PromiseLike<T[]> & {
    prepare(): { getQuery(): { sql: string; params: unknown[] }; mapAllResult(rows: unknown): unknown };
  },
): BuiltQuery<T> {
  const prepared = query.prepare();
  const { sql, params } = prepared.getQuery();
  return { sql, params: params as Param[], toRows: (rows) => prepared.mapAllResult(rows) as T[] };
}

function rollback(): never {
  throw new TransactionRollbackError();
}

async function run(queries: Queries, sql: string, params: Param[], method: string): Promise<{ rows: unknown[] }> {
  if (method === 'run') return { ...(await queries.execute(sql, params)), rows: [] };
  const rows = await queries.queryArrays(sql, params);
  return { rows: (method === 'get' ? rows[0] : rows) as unknown[] };
}

async function inSavepoint<T>(tx: Queries, name: string, work: (tx: Queries) => Promise<T>): Promise<T> {
  await tx.execute(`SAVEPOINT ${name}`);
  try {
    return await work(tx);
  } catch (error) {
    await tx.execute(`ROLLBACK TO ${name}`);
    throw error;
  } finally {
    await tx.execute(`RELEASE ${name}`);
  }
}
