import { hasCode, SyncgateError } from '../errors.js';
import { migrate } from '../file/migrate.js';
import { readState, writeState } from '../file/state.js';
import { RowState } from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import type { ExchangeResult } from '../gen/syncgate/v1/device_pb.js';
import { checkSchema, schemaOf } from '../schema.js';
import type { Connection } from '../sql/connection.js';
import type { Status } from '../types.js';
import { backoff, sleep } from '../waiting.js';
import { type Applied, type Asked, applyResult, isCurrent } from './apply.js';
import { type Gateway, isInvalid } from './gateway.js';
import type { Credentials, Identity } from './identity.js';
import { Pager } from './pager.js';
import { adoptRejections } from './start-over.js';
import { nextUpload, split } from './upload.js';

const usualBatchBytes = 16 << 20;
/** With up to this many refused rows, any change is reason enough to try them again at once. */
const fewWaiting = 50;
/** After this many failures of one upload in a row, the upload itself may be the cause. */
const failuresBeforeDoubt = 3;
const keepSentFor = 30 * 24 * 3_600_000;

/** What a round reports as it goes. */
export interface Observer {
  /** There is more to do than one request that brings nothing. */
  onBusy(progress: Status['progress']): void;
}

/** What is left after a round. */
export interface Leftovers {
  /** Refused rows, and rows that the app's own constraints keep out, which are worth another try later. */
  hasRefused: boolean;
  /** Something that the app must mend. Everything else has synced. */
  fault: SyncgateError | undefined;
}

/** Runs rounds of exchanges. The caller runs one at a time. */
export class Syncer {
  readonly #connection: Connection;
  readonly #gateway: Gateway;
  readonly #identity: Identity;
  readonly #followsServer: boolean;
  readonly #observer: Observer;
  #batchBytes = usualBatchBytes;
  #failures = 0;
  #hasRun = false;
  #expiredAt = 0;

  constructor(
    connection: Connection,
    gateway: Gateway,
    identity: Identity,
    followsServer: boolean,
    observer: Observer,
  ) {
    this.#connection = connection;
    this.#gateway = gateway;
    this.#identity = identity;
    this.#followsServer = followsServer;
    this.#observer = observer;
  }

  /** Exchanges until all that was written before has been answered, and the pages have run dry. */
  async round(retriesRefused: boolean): Promise<Leftovers> {
    await this.#prepare(retriesRefused);
    let [hasSentAll, hasRetried, wasRefused, mayLandNow] = [false, retriesRefused, false, false];
    let [done, followed, clash]: [number, string?, SyncgateError?] = [0];
    const pager = new Pager(this.#gateway);
    for (let lateReplies = 0; ; ) {
      const { applied, result, hasAll } = await this.#identity.use((credentials) => this.#exchange(credentials, pager));
      hasSentAll = (hasSentAll || hasAll) && !!applied?.hasPage;
      // Only the server's last answer confirms a page. Two processes that kept in step would get the same page for ever.
      if (applied?.isLate) await sleep(backoff(lateReplies++, 100, 5000));
      if (!applied?.hasPage || !result) continue;
      const { state } = applied;
      // The server has sent such a row back, to have it without the writes that had landed before.
      if (result.outcomes.some(({ landedWriteIds }) => landedWriteIds.length > 0)) hasSentAll = false;
      done += applied.pulled;
      if (result.more) this.#observer.onBusy({ done, total: done + Number(result.remainingRows) });
      if (this.#followsServer && ![state.schema_digest, followed].includes(result.schemaDigest)) {
        [followed, clash] = [result.schemaDigest, await this.#followSchema()];
        hasSentAll = false;
      }
      if (state.former_site_id) await this.#adoptRejections(state.site_id);

      const [waiting, hasMore, obstacle] = await this.#connection.use((session) =>
        session.one<[number, number, string | null]>(sql.readBacklog),
      );
      // What has just landed may be what a refused row lacked, and so may what has just arrived.
      mayLandNow ||= waiting > applied.waiting && (applied.landed > 0 || (applied.pulled > 0 && !hasRetried));
      wasRefused ||= applied.waiting > 0 && !hasAll;
      if (mayLandNow && hasSentAll && (waiting <= fewWaiting || wasRefused)) {
        await this.#connection.write((session) => session.run(sql.retryRefused, [RowState.waiting]));
        [hasRetried, hasSentAll, mayLandNow] = [true, false, false];
      }
      if (hasSentAll && !hasMore && !result.more && !state.undescribed && !state.subset_is_new) {
        this.#batchBytes = usualBatchBytes;
        const remedy = 'it is asked for again later, so drop that constraint or remove what collides';
        const fault = obstacle
          ? new SyncgateError(
              'local_constraint',
              `a constraint or trigger of the app's keeps out ${obstacle}; ${remedy}`,
            )
          : clash;
        const badSubset = result.subsetError ? new SyncgateError('invalid_argument', result.subsetError) : undefined;
        return { hasRefused: waiting > 0 || !!obstacle, fault: badSubset ?? fault };
      }
    }
  }

  async #prepare(retriesRefused: boolean): Promise<void> {
    const isExpiryDue = Date.now() - this.#expiredAt > keepSentFor / 30;
    if (!retriesRefused && !isExpiryDue) return;
    await this.#connection.write(async (session) => {
      // A limit may have been raised, or a fault mended, since the app last ran.
      if (!this.#hasRun) await session.run(sql.retryRefused, [RowState.setApart]);
      for (const expire of isExpiryDue ? [sql.expireSent, sql.expireEdits] : [])
        await session.run(expire, [Date.now() - keepSentFor]);
      await session.run(sql.retryRefused, [RowState.waiting]);
      await session.run(sql.retryObstructed);
    });
    this.#hasRun = true;
    if (isExpiryDue) this.#expiredAt = Date.now();
  }

  /** Makes one exchange. It returns no result if the upload had to be split. */
  async #exchange(
    credentials: Credentials,
    pager: Pager,
  ): Promise<{ applied?: Applied; result?: ExchangeResult; hasAll: boolean }> {
    const limits = {
      batchBytes: Math.min(this.#batchBytes, credentials.maxUploadBytes),
      gatewayBytes: credentials.maxUploadBytes,
    };
    const asked = await this.#connection.write(async (session) => {
      const state = await readState(session);
      return { state, ...(await nextUpload(session, state, limits)) };
    });
    let result: ExchangeResult;
    try {
      result = await pager.fetch(credentials, asked);
      this.#failures = 0;
    } catch (error) {
      if (!(await this.#splitIfAtFault(credentials, asked, error))) throw error;
      return { hasAll: false };
    }
    if (result.startOver || !asked.hasAll) this.#observer.onBusy(undefined);
    return { applied: await applyResult(this.#connection, asked, result), result, hasAll: asked.hasAll };
  }

  /**
   * Keeps one bad row from blocking the queue. If the gateway fails a whole upload, and answers the same request without
   * it, the upload is split until the row at fault stands alone.
   */
  async #splitIfAtFault(credentials: Credentials, asked: Asked, error: unknown): Promise<boolean> {
    if (!asked.upload?.rows.length || !hasCode(error, 'too_large', 'gateway', 'unavailable')) return false;
    const isDefinite = error.code === 'too_large' || isInvalid(error);
    const isTemporary = this.#gateway.notBefore > Date.now();
    if (!isDefinite && (isTemporary || ++this.#failures < failuresBeforeDoubt)) return false;
    // This reply is dropped, as if it had been lost. If it says to start over, the upload has been applied after all.
    const { result: probe } = await new Pager(this.#gateway).send(credentials, { ...asked, upload: undefined }, 1);
    if (probe.startOver && !isDefinite) return false;
    const why =
      error.code === 'too_large'
        ? { reason: 'too_large' as const, message: error.message }
        : { reason: 'failed' as const, message: `the gateway fails on this row: ${error.message}` };
    return this.#connection.write(async (session) => {
      const state = await readState(session);
      if (!(await isCurrent(session, state, asked))) return true;
      const nextBytes = await split(session, state, why);
      this.#batchBytes = Math.min(nextBytes || usualBatchBytes, usualBatchBytes);
      return nextBytes > 0;
    });
  }

  /** Migrates the file to the server's schema. It returns the error for a table that had to be left out. */
  async #followSchema(): Promise<SyncgateError | undefined> {
    const { tables, schemaDigest } = await this.#identity.use(({ token }) =>
      this.#gateway.call(token, ({ sync }) => sync.listTables({})),
    );
    this.#gateway.expect(schemaDigest);
    const schema = schemaOf(tables);
    checkSchema(schema);
    return this.#connection.writeUnchecked(async (session) => {
      const state = await readState(session);
      const [clash] = await migrate(session, state, schema);
      if (!clash) await writeState(session, state, { schema_digest: schemaDigest });
      return clash;
    });
  }

  async #adoptRejections(siteId: Uint8Array): Promise<void> {
    // Anonymous callers may not list theirs.
    const none = (error: unknown) =>
      hasCode(error, 'permission_denied') ? { rejections: [], nextAfterId: 0n } : Promise.reject(error);
    let afterId = 0n;
    do {
      const page = await this.#identity.use(({ token }) =>
        this.#gateway.call(token, ({ sync }) => sync.listRejections({ siteId, afterId })).catch(none),
      );
      afterId = page.nextAfterId;
      await this.#connection.write(async (session) => {
        const state = await readState(session);
        await adoptRejections(session, state, page.rejections);
        if (afterId === 0n && state.cursor) await writeState(session, state, { former_site_id: null });
      });
    } while (afterId !== 0n);
  }
}
