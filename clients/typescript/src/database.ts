import { AppSQL, queriesOf, toObjects } from './app-sql.js';
import { closedError, hasCode, messageOf, SyncgateError } from './errors.js';
import { emptyFile } from './file/ddl.js';
import { dismiss, listConflicts, listRejections } from './file/reports.js';
import { readState, type State } from './file/state.js';
import * as sql from './gen/sql.js';
import { LiveQueries } from './live-queries.js';
import type { Changes, Notice, Platform } from './platform.js';
import type { Connection } from './sql/connection.js';
import { overlap } from './sql/plans.js';
import type { Session } from './sql/session.js';
import { StatusTracker } from './status.js';
import { encodeSubset, storeSubset } from './subset.js';
import { Background } from './sync/background.js';
import { Gateway } from './sync/gateway.js';
import { Identity } from './sync/identity.js';
import { type Leftovers, Syncer } from './sync/syncer.js';
import type { BuiltQuery, Database, Params, Queries, Row, Status, Subset, SyncOptions } from './types.js';
import { withTimeout } from './waiting.js';

/** How often to look for other connections' commits. */
const foreignCommitInterval = 200;
const retireTimeout = 5000;

type OnRows<T> = (rows: T[]) => unknown;
type OnError = (error: SyncgateError) => unknown;

/** Joins the parts of an open database: the app's SQL, live queries, the status and syncing. */
export class OpenDatabase implements Database {
  readonly execute: Queries['execute'];
  readonly query: Queries['query'];
  readonly queryArrays: Queries['queryArrays'];

  readonly #connection: Connection;
  readonly #platform: Platform;
  readonly #options: SyncOptions;
  readonly #closed = new AbortController();
  readonly #sql: AppSQL;
  readonly #queries: LiveQueries;
  readonly #status: StatusTracker;
  readonly #identity: Identity;
  readonly #gateway: Gateway;
  readonly #syncer: Syncer;
  /** Set while this database is the one that syncs in the background. */
  #background: Background | undefined;
  #rounds: Promise<unknown> = Promise.resolve();

  constructor(
    connection: Connection,
    platform: Platform,
    options: SyncOptions,
    start: { pending: number; syncedAt: number | null; dataVersion: number },
  ) {
    const closed = this.#closed.signal;
    this.#connection = connection;
    this.#platform = platform;
    this.#options = options;
    this.#status = new StatusTracker({ ...start, isLive: options.live !== false }, (notice) =>
      platform.tabs?.tell(notice),
    );
    this.#sql = new AppSQL(connection, platform, (pending) => this.#status.setPending(pending));
    this.#queries = new LiveQueries(connection);
    this.#gateway = new Gateway(options, closed);
    this.#identity = new Identity(options.token, this.#gateway, connection, closed);
    this.#syncer = new Syncer(connection, this.#gateway, this.#identity, !options.schema, {
      onBusy: (progress) => this.#status.busy(progress),
    });
    ({
      execute: this.execute,
      query: this.query,
      queryArrays: this.queryArrays,
    } = queriesOf((text, params) => this.#sql.run(text, params)));

    connection.onCommit = (tables, isLocal) => {
      platform.tabs?.tell({ kind: 'changed', tables, isLocal });
      this.#changed(tables, isLocal, !isLocal);
    };
    platform.tabs?.listen((notice) => this.#hear(notice));
    platform.tabs?.tell({ kind: 'opened' });
    if (!platform.tabs) this.#watchOtherConnections(start.dataVersion);
    if (options.live !== false) this.#syncInBackground().catch(() => {});
  }

  get status(): Status {
    return this.#status.current;
  }

  onStatus(listener: (status: Status) => unknown): () => void {
    return this.#status.listen(listener);
  }

  transaction<T>(work: (tx: Queries) => T | Promise<T>): Promise<T> {
    return this.#sql.transaction(work);
  }

  watch<T = Row>(...args: [string, Params, OnRows<T>, OnError?] | [BuiltQuery<T>, OnRows<T>, OnError?]): () => void {
    if (this.#closed.signal.aborted) throw closedError();
    const [query, onRows, onError] = (
      typeof args[0] === 'string' ? [{ sql: args[0], params: args[1] }, ...args.slice(2)] : args
    ) as [BuiltQuery<T>, OnRows<T>, OnError?];
    const [statement, second] = typeof onRows === 'function' ? this.#sql.prepare(query?.sql, query?.params) : [];
    if (!statement || second)
      throw new SyncgateError('invalid_argument', 'watch() takes one statement, its parameters and a function');
    return this.#queries.add({
      run: (session, dependsOn) => this.#sql.read(session, statement, dependsOn),
      onResult: (result) => onRows(query.toRows?.(result.rows) ?? toObjects<T>(result)),
      onError: onError ?? ((error) => console.error('syncgate: a live query has failed:', error)),
    });
  }

  async sync(): Promise<void> {
    await this.#sql.use(async () => {});
    if (this.status.state !== 'synced' && !this.status.error) this.#status.busy();
    const { hasRefused, fault } = await this.#round(true);
    this.#background?.resume(hasRefused);
    if (fault) throw fault;
  }

  async setSubset(subset: Subset): Promise<void> {
    const encoded = encodeSubset(subset);
    let isNew = false;
    await this.#change(async (session) => {
      isNew = await storeSubset(session, encoded);
    });
    if (isNew) this.#status.fellBehind();
  }

  rejections() {
    return this.#sql.use(listRejections);
  }

  async dismiss(id: number): Promise<void> {
    if (!Number.isSafeInteger(id)) throw new SyncgateError('invalid_argument', "dismiss() takes a rejection's id");
    await this.#change((session) => dismiss(session, id));
    await this.#countPending();
  }

  conflicts() {
    return this.#sql.use(listConflicts);
  }

  async dismissConflicts(ids?: readonly number[]): Promise<void> {
    if (ids !== undefined && !(Array.isArray(ids) && ids.every(Number.isSafeInteger))) {
      throw new SyncgateError('invalid_argument', "dismissConflicts() takes a list of conflicts' ids, or nothing");
    }
    await this.#change(async (session) => {
      await (ids ? session.each(sql.dropConflicts, ids) : session.run(sql.clearConflicts));
      session.touch(['syncgate_conflicts']);
    });
  }

  async close(): Promise<void> {
    await this.#sql
      .use(async () => {})
      .catch((error) => (hasCode(error, 'in_transaction') ? Promise.reject(error) : undefined));
    this.#stop();
    // Writes that were still waiting for their turn must reach the other tabs' live queries.
    await this.#connection.close().finally(() => this.#platform.tabs?.close());
  }

  async erase(options?: { force?: boolean }): Promise<void> {
    const force = options?.force ?? false;
    if (typeof force !== 'boolean') throw new SyncgateError('invalid_argument', 'force must be true or false');
    await this.#sql.use(async () => {});
    let state: State | undefined;
    const checkAndEmpty = async (session: Session) => {
      const [unsent, refused] = await session.one<[number, number]>(sql.countUnsettled);
      if (!force && unsent + refused > 0) {
        throw new SyncgateError(
          'unsent_changes',
          `erasing would lose ${unsent} unsent and ${refused} refused rows; sync and dismiss them first, or pass { force: true }`,
        );
      }
      state = await readState(session);
      // A connection that has the file open could otherwise go on reading it, and writing to it, after it is deleted.
      if (!this.#platform.tabs) await emptyFile(session);
    };
    await this.#connection.remove(async (session) => {
      // Once the check has passed, nothing may keep the file from being deleted, not even a full disk.
      await this.#connection
        .transact(session, checkAndEmpty)
        .catch((error) => (state ? undefined : Promise.reject(error)));
      this.#stop();
      this.#platform.tabs?.tell({ kind: 'erased' });
      this.#platform.tabs?.close();
    });
    // The file is gone whether or not the server hears of it. An operator can prune the device later.
    const retire = async (signal: AbortSignal) => {
      const gateway = new Gateway(this.#options, signal);
      await this.#identity.useLastToken(signal, (token) =>
        gateway.call(token, ({ device }) => device.retire({ siteId: state?.site_id })),
      );
    };
    if (state?.database_id) await withTimeout(retireTimeout, closedError, retire).catch(() => {});
  }

  #change(work: (session: Session) => Promise<void>): Promise<void> {
    return this.#sql.use((session) => this.#connection.transact(session, work, true));
  }

  #stop(): void {
    this.#closed.abort(closedError());
    this.#queries.close();
    this.#status.close();
  }

  /** Runs a round once no other is running, here or in another tab, and puts its outcome in the status. */
  #round(retriesRefused: boolean): Promise<Leftovers> {
    const round = this.#rounds.then(async () => {
      try {
        const leftovers = await this.#alone('round', () => this.#syncer.round(retriesRefused));
        await this.#countPending();
        await this.#queries.refresh();
        if (leftovers.fault) this.#status.failed(leftovers.fault);
        // The subset may have changed since the last reply, as when a live query's callback does that.
        else this.#status.synced(!!(await this.#connection.use(readState)).subset_is_new);
        return leftovers;
      } catch (cause) {
        if (this.#closed.signal.aborted) throw closedError();
        const error =
          cause instanceof SyncgateError ? cause : new SyncgateError('bad_response', messageOf(cause), { cause });
        this.#status.failed(error);
        void this.#queries.refresh();
        throw error;
      }
    });
    this.#rounds = round.catch(() => {});
    return round;
  }

  #alone<T>(name: string, work: () => Promise<T>): Promise<T> {
    return this.#platform.tabs?.lock(name, this.#closed.signal, work) ?? work();
  }

  #syncInBackground(): Promise<void> {
    return this.#alone('background', async () => {
      const background = new Background(
        (retry) => this.#round(retry),
        this.#gateway,
        this.#identity,
        this.#connection,
        this.#closed.signal,
      );
      this.#background = background;
      const stop = this.#platform.onOnline?.(() => background.wake());
      await background.run().finally(stop);
    });
  }

  /** Follows a commit. `isLocal` is set for a write of the app's, and `needsCount` unless that has counted the unsent rows itself. */
  #changed(tables: Changes, isLocal: boolean, needsCount: boolean): void {
    if (this.#closed.signal.aborted) return;
    if (tables === 'all') this.#sql.plans.forget();
    this.#queries.changed(tables, !isLocal && this.status.progress !== undefined);
    if (!overlap(tables, ['syncgate_unsent'])) return;
    if (needsCount) this.#countPending().catch(() => {});
    if (isLocal) this.#background?.poke();
  }

  #countPending(): Promise<void> {
    return this.#connection.use(async (session) =>
      this.#status.setPending((await session.one<[number]>(sql.countPending))[0]),
    );
  }

  #hear(notice: Notice): void {
    if (notice.kind === 'changed') this.#changed(notice.tables, notice.isLocal, true);
    else if (notice.kind === 'opened' && this.#background) this.#status.share();
    else if (notice.kind === 'status') {
      this.#status.receive(notice);
      if (notice.status.state === 'synced') this.#background?.resume(false);
      if (!notice.status.progress) void this.#queries.refresh();
    } else if (notice.kind === 'erased') this.#closeErased();
  }

  #closeErased(): void {
    this.#status.failed(closedError());
    this.#stop();
    this.close().catch(() => {});
  }

  #watchOtherConnections(firstVersion: number): void {
    let version = firstVersion;
    let isLooking = false;
    const look = async (session: Session) => {
      const [now] = await session.one<[number]>('PRAGMA data_version');
      if (now === version) return;
      const [applicationID] = await session.one<[number]>('PRAGMA application_id');
      const isAnother = (error: unknown) => hasCode(error, 'closed');
      if (applicationID === 0 || (await readState(session).then(() => false, isAnother))) this.#closeErased();
      else this.#changed('all', true, true);
      version = now;
    };
    const timer = setInterval(() => {
      if (isLooking) return;
      isLooking = true;
      this.#connection
        .use(look)
        .catch(() => {})
        .finally(() => {
          isLooking = false;
        });
    }, foreignCommitInterval);
    // Under Node, this alone must not keep the process running.
    (timer as { unref?(): void }).unref?.();
    this.#closed.signal.addEventListener('abort', () => clearInterval(timer));
  }
}
