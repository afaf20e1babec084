import {
  createContext,
  createElement,
  type ReactElement,
  type ReactNode,
  useCallback,
  useContext,
  useMemo,
  useSyncExternalStore,
} from 'react';
import { SyncgateError } from './errors.js';
import type { BuiltQuery, Database, Params, Row, Status } from './types.js';

const context = createContext<Database | undefined>(undefined);

/**
 * Gives the hooks below it their database.
 *
 * ```tsx
 * <DatabaseProvider db={db}><App /></DatabaseProvider>
 * ```
 */
export function DatabaseProvider({ db, children }: { db: Database; children?: ReactNode }): ReactElement {
  return createElement(context.Provider, { value: db }, children);
}

/** Returns the database of the nearest `DatabaseProvider`. */
export function useDatabase(): Database {
  return required(useContext(context));
}

function required(db: Database | undefined): Database {
  if (!db)
    throw new SyncgateError(
      'invalid_argument',
      'there is no database; put <DatabaseProvider db={db}> around the app, or pass db to the hook',
    );
  return db;
}

export interface QueryResult<T> {
  /** Empty until the query has run. */
  rows: T[];
  loading: boolean;
  error?: SyncgateError;
}

const loading: QueryResult<never> = { rows: [], loading: true };

/**
 * Returns a query's rows, and renders again whenever they change. The database may be given as a first argument.
 *
 * ```tsx
 * const { rows } = useQuery<Rows['notes']>('SELECT * FROM notes WHERE list = ?', [list]);
 * ```
 */
export function useQuery<T = Row>(sql: string, params?: Params): QueryResult<T>;
export function useQuery<T = Row>(db: Database, sql: string, params?: Params): QueryResult<T>;
export function useQuery<T>(query: BuiltQuery<T>): QueryResult<T>;
export function useQuery<T>(db: Database, query: BuiltQuery<T>): QueryResult<T>;
export function useQuery<T>(...args: unknown[]): QueryResult<T> {
  const provided = useContext(context);
  const hasDatabase = (args[0] as Partial<Database> | undefined)?.watch;
  const [db, given, params = []] = (hasDatabase ? args : [required(provided), ...args]) as [
    Database,
    string | BuiltQuery<T>,
    Params?,
  ];
  const query = typeof given === 'object' ? given : { sql: given, params };
  // biome-ignore lint/correctness/useExhaustiveDependencies: Callers make a new list on each render, so its values count.
  const store = useMemo(() => queryStore<T>(db, query), [db, query.sql, describe(query.params)]);
  return useSyncExternalStore(store.subscribe, store.read, () => loading);
}

function queryStore<T>(db: Database, query: BuiltQuery<T>) {
  let result: QueryResult<T> = loading;
  const subscribe = (onChange: () => void) => {
    const set = (next: QueryResult<T>) => {
      result = next;
      onChange();
    };
    const fail = (error: SyncgateError) => set({ rows: result.rows, loading: false, error });
    try {
      return db.watch(query, (rows) => set({ rows, loading: false }), fail);
    } catch (error) {
      fail(error as SyncgateError);
      return () => {};
    }
  };
  return { subscribe, read: () => result };
}

function describe(params: Params): string {
  const text = (value: unknown) =>
    value instanceof Date ? value.getTime() : value instanceof ArrayBuffer ? new Uint8Array(value) : value;
  return JSON.stringify(Object.entries(params).map(([name, value]) => [name, typeof value, String(text(value))]));
}

/**
 * Returns the status, and renders again whenever it changes.
 *
 * ```tsx
 * const { state, pending } = useStatus();
 * ```
 */
export function useStatus(given?: Database): Status {
  const provided = useContext(context);
  const db = required(given ?? provided);
  const read = () => db.status;
  return useSyncExternalStore(
    useCallback((onChange) => db.onStatus(onChange), [db]),
    read,
    read,
  );
}
