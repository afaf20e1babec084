import { type DriverResult, RecentlyUsed, type Value } from './driver.js';
import { SyncgateError } from './errors.js';
import { readState } from './file/state.js';
import { checkCapture } from './file/triggers.js';
import * as sql from './gen/sql.js';
import type { Changes, Platform } from './platform.js';
import { type Connection, whenFree } from './sql/connection.js';
import { overlap, type Plan, Plans } from './sql/plans.js';
import type { Session } from './sql/session.js';
import { bind, type Statement, splitStatements } from './sql/statements.js';
import type { Params, Queries } from './types.js';

/** How long a transaction may do nothing while a call on the database waits for it. By then it is probably awaiting that call. */
const idleTimeout = 5000;

/** Statements that cannot run inside a transaction, and that EXPLAIN says nothing useful about. */
const unplanned = ['PRAGMA', 'VACUUM', 'ATTACH', 'DETACH', 'EXPLAIN'];

export interface BoundStatement extends Statement {
  values: Value[];
}

interface OpenTransaction {
  /** When its last statement ended, or infinity while one runs. */
  idleSince: number;
  /** Set while its callback runs, up to the first await. */
  isCalling: boolean;
}

/** Runs the app's own statements and transactions. */
export class AppSQL {
  readonly plans = new Plans();

  readonly #connection: Connection;
  readonly #context: Platform['context'];
  readonly #onPending: (count: number) => void;
  readonly #parsed = new RecentlyUsed<Statement[]>();
  #open: OpenTransaction | undefined;

  constructor(connection: Connection, platform: Platform, onPending: (count: number) => void) {
    this.#connection = connection;
    this.#context = platform.context;
    this.#onPending = onPending;
  }

  /** Checks a statement or a script, and binds its parameters. */
  prepare(text: string, params: Params = []): BoundStatement[] {
    if (typeof text !== 'string') throw new SyncgateError('invalid_argument', 'the SQL must be a string');
    const statements = this.#parsed.get(text) ?? this.#parsed.set(text, splitStatements(text));
    if (statements.length === 0) throw new SyncgateError('invalid_argument', 'the SQL has no statement');
    return statements.map((statement) => {
      if (
        ['BEGIN', 'COMMIT', 'END'].includes(statement.verb) ||
        (statement.verb === 'ROLLBACK' && !/\bTO\b/i.test(statement.sql))
      ) {
        throw new SyncgateError(
          'invalid_argument',
          `${statement.verb} cannot be run by itself, since syncing shares the connection; use db.transaction()`,
        );
      }
      if (statements.length > 1 && statement.slots.length > 0) {
        throw new SyncgateError(
          'invalid_argument',
          'a script of several statements cannot have parameters; run them one by one in db.transaction()',
        );
      }
      return { ...statement, values: bind(statement, params) };
    });
  }

  /** Runs statements outside any transaction of the app's. If they write, they get one of their own. */
  async run(text: string, params?: Params): Promise<DriverResult> {
    const statements = this.prepare(text, params);
    const first = statements[0] as BoundStatement;
    if (first.verb === 'SAVEPOINT' && statements.length === 1) {
      throw new SyncgateError('invalid_argument', 'a savepoint needs a transaction; use db.transaction()');
    }
    return this.use(async (session) => {
      const isRead = statements.length === 1 && (await this.#plan(session, first)).writes.length === 0;
      if (isRead) return whenFree(() => session.run(first.sql, first.values));
      return this.#commit(session, () => this.#runAll(session, statements));
    });
  }

  /** Runs the statement of a live query. */
  async read(session: Session, statement: BoundStatement, dependsOn: (tables: Changes) => void): Promise<DriverResult> {
    const plan = await this.#plan(session, statement);
    if (plan.writes.length > 0)
      throw new SyncgateError('invalid_argument', 'a live query cannot write; use db.execute()');
    dependsOn(plan.reads);
    return whenFree(() => session.run(statement.sql, statement.values));
  }

  transaction<T>(work: (tx: Queries) => T | Promise<T>): Promise<T> {
    if (typeof work !== 'function')
      return Promise.reject(new SyncgateError('invalid_argument', 'transaction() takes a function'));
    return this.use((session) => this.#commit(session, () => this.#runTransaction(session, work)));
  }

  /**
   * Is `Connection.use` for a call of the app's. One that is made inside a transaction's callback would wait for ever, so it
   * fails instead. Where nothing shows who is calling, it fails once the transaction has been idle for a while.
   */
  use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const open = this.#open;
    if (!open) return this.#connection.use(work);
    const error = new SyncgateError(
      'in_transaction',
      'this call waits for a transaction that may be waiting for it; inside db.transaction(), use its tx and not db, and await nothing slow',
    );
    if (open.isCalling || this.#context?.getStore() === open) return Promise.reject(error);
    return new Promise((resolve, reject) => {
      let hasGivenUp = false;
      const timer = setInterval(() => {
        hasGivenUp = this.#open === open && Date.now() - open.idleSince > idleTimeout;
        if (hasGivenUp) reject(error);
        if (hasGivenUp || this.#open !== open) clearInterval(timer);
      }, idleTimeout / 10);
      this.#connection
        .use((session) => (hasGivenUp ? Promise.reject(error) : work(session)))
        .then(resolve, reject)
        .finally(() => clearInterval(timer));
    });
  }

  async #runTransaction<T>(session: Session, work: (tx: Queries) => T | Promise<T>): Promise<T> {
    const open: OpenTransaction = { idleSince: Date.now(), isCalling: true };
    let queue: Promise<unknown> = Promise.resolve();
    // Set if SQLite has rolled back by itself. The app may catch that error, and must not go on outside a transaction.
    let fatal: unknown;
    const runNow = async (statements: BoundStatement[]) => {
      if (fatal) throw fatal;
      open.idleSince = Number.POSITIVE_INFINITY;
      try {
        return await this.#runAll(session, statements);
      } catch (error) {
        if (await session.hasRolledBack()) fatal = error;
        throw error;
      } finally {
        open.idleSince = Date.now();
      }
    };
    const tx = queriesOf(async (text, params) => {
      if (this.#open !== open)
        throw new SyncgateError(
          'invalid_argument',
          'the transaction has ended; await each call on tx before returning',
        );
      const statements = this.prepare(text, params);
      const result = queue.then(() => runNow(statements));
      queue = result.catch(() => {});
      return result;
    });
    this.#open = open;
    let result: T;
    try {
      const running = this.#context ? this.#context.run(open, () => work(tx)) : work(tx);
      open.isCalling = false;
      result = await running;
    } finally {
      this.#open = undefined;
      await queue;
    }
    if (fatal) throw fatal;
    return result;
  }

  /** Runs work in a transaction, and notes where it ends among the unsent rows. */
  async #commit<T>(session: Session, work: () => Promise<T>): Promise<T> {
    let pending: number | undefined;
    const result = await this.#connection
      .transact(
        session,
        async () => {
          const result = await work();
          if (overlap(session.changes, ['syncgate_unsent'])) {
            await session.run(sql.endCommit);
            [pending] = await session.one<[number]>(sql.countPending);
          }
          return result;
        },
        true,
      )
      .finally(() => session.changes === 'all' && this.plans.forget());
    if (pending !== undefined) this.#onPending(pending);
    return result;
  }

  /** Returns the result of the last statement. */
  async #runAll(session: Session, statements: BoundStatement[]): Promise<DriverResult> {
    let result: DriverResult | undefined;
    for (const statement of statements) {
      const { writes, changesSchema, targets } = await this.#plan(session, statement);
      checkAllowed(statement, targets);
      session.touch(writes);
      result = await (changesSchema
        ? this.#changeSchema(session, statement)
        : session.run(statement.sql, statement.values));
      if (statement.verb === 'ROLLBACK') this.plans.forget();
    }
    return result as DriverResult;
  }

  async #changeSchema(session: Session, statement: BoundStatement): Promise<DriverResult> {
    this.plans.forget();
    await session.run('SAVEPOINT syncgate_schema');
    try {
      const result = await session.run(statement.sql, statement.values);
      await checkCapture(session, (await readState(session)).tables, 'schema_conflict');
      return result;
    } catch (error) {
      await session.run('ROLLBACK TO syncgate_schema').catch(() => {});
      throw error;
    } finally {
      await session.run('RELEASE syncgate_schema').catch(() => {});
    }
  }

  #plan(session: Session, { sql, verb, slots }: BoundStatement): Plan | Promise<Plan> {
    if (unplanned.includes(verb)) {
      // A VACUUM moves tables to other pages, by which plans know them.
      if (verb === 'VACUUM') this.plans.forget();
      return { reads: 'all', writes: [], changesSchema: false, targets: [] };
    }
    return whenFree(() => this.plans.of(session, sql, slots.length));
  }
}

/** Refuses what would do harm, or nothing at all, without an error from SQLite. It is for statements in a transaction. */
function checkAllowed({ verb, sql }: Statement, targets: Changes): void {
  const own = targets !== 'all' && targets.find((name) => /^syncgate_(?!conflicts$|set_aside$)/.test(name));
  if (own) {
    throw new SyncgateError(
      'invalid_argument',
      `${own} is syncgate's own, and writing to it could lose changes; use db.dismiss() or db.erase()`,
    );
  }
  if (verb === 'PRAGMA' && /\bforeign_keys\s*[=(]/i.test(sql)) {
    throw new SyncgateError(
      'invalid_argument',
      'SQLite ignores PRAGMA foreign_keys in a transaction, and so in a script; run it by itself',
    );
  }
}

/** Returns the three ways to run SQL, given one function that does it. */
export function queriesOf(run: (sql: string, params?: Params) => Promise<DriverResult>): Queries {
  return {
    execute: (sql, params) => run(sql, params).then(({ changes, lastInsertRowid }) => ({ changes, lastInsertRowid })),
    query: <T>(sql: string, params?: Params) => run(sql, params).then(toObjects<T>),
    queryArrays: (sql, params) => run(sql, params).then(({ rows }) => rows),
  };
}

export function toObjects<T>({ columns, rows }: DriverResult): T[] {
  // Assigning to "__proto__" would set the prototype, unless the object has that property already.
  const blank: Record<string, Value> = Object.fromEntries(columns.map((name) => [name, null]));
  return rows.map((row) => {
    const object = { ...blank };
    for (let i = 0; i < columns.length; i++) object[columns[i] as string] = row[i] as Value;
    return object as T;
  });
}
