import { SyncgateError } from '../errors.js';
import { readState, type State } from '../file/state.js';
import type { Connection } from '../sql/connection.js';
import { subsetOf } from '../subset.js';
import { backoff, sleep } from '../waiting.js';
import type { Gateway } from './gateway.js';
import type { Identity } from './identity.js';
import type { Leftovers } from './syncer.js';

/** How often to ask for changes without a stream, and with one. */
const pollInterval = 3000;
const safetyInterval = 300_000;
/** Writes that follow each other faster than this share a request. */
const roundGap = 25;
const retryFirst = 500;
const retryLongest = 30_000;
const refusedLongest = 240_000;
/** The gateway sends a heartbeat at once, and then every 15 seconds. */
const firstHeartbeatTimeout = 10_000;
const heartbeatTimeout = 40_000;

/** Decides when to sync: after a local write, when Watch says so, or else by the clock. */
export class Background {
  readonly #round: (retriesRefused: boolean) => Promise<Leftovers>;
  readonly #gateway: Gateway;
  readonly #identity: Identity;
  readonly #connection: Connection;
  readonly #closed: AbortSignal;

  /** Aborting these ends a wait: the first any, and the second one that follows a success. */
  #awake = new AbortController();
  #hasNews = new AbortController();
  #failures = 0;
  #stream: AbortController | undefined;
  /** The site id and the subset of the last stream. */
  #streamIsFor = '';
  #isStreaming = false;
  #streamFailures = 0;
  #nextStreamAt = 0;

  constructor(
    round: (retriesRefused: boolean) => Promise<Leftovers>,
    gateway: Gateway,
    identity: Identity,
    connection: Connection,
    closed: AbortSignal,
  ) {
    this.#round = round;
    this.#gateway = gateway;
    this.#identity = identity;
    this.#connection = connection;
    this.#closed = closed;
    closed.addEventListener('abort', () => {
      this.wake();
      this.#stream?.abort();
    });
  }

  /** Syncs soon, unless the last attempt has failed. */
  poke(): void {
    this.#hasNews.abort();
  }

  /** Syncs now, because the network may be back. */
  wake(): void {
    this.#failures = this.#nextStreamAt = 0;
    this.#awake.abort();
    this.poke();
  }

  /** Is for a round that someone else has run with success. */
  resume(hasRefused: boolean): void {
    if (this.#failures > 0) this.wake();
    else if (hasRefused) this.poke();
  }

  /** Runs until the database is closed. */
  async run(): Promise<void> {
    let [retries, retryAt] = [0, Number.POSITIVE_INFINITY];
    while (!this.#closed.aborted) {
      [this.#awake, this.#hasNews] = [new AbortController(), new AbortController()];
      const started = Date.now();
      try {
        const isRetry = started >= retryAt;
        const { hasRefused } = await this.#round(isRetry);
        retries = hasRefused ? retries + Number(isRetry) : 0;
        if (!hasRefused) retryAt = Number.POSITIVE_INFINITY;
        else if (isRetry || retryAt === Number.POSITIVE_INFINITY)
          retryAt = Date.now() + backoff(retries, 2000, refusedLongest);
        this.#failures = 0;
        await this.#keepStreamOpen();
      } catch {
        // The round has put its error in the status.
        await sleep(backoff(this.#failures++, retryFirst, retryLongest), this.#awake.signal);
        if (this.#gateway.notBefore > Date.now()) await sleep(this.#gateway.notBefore - Date.now(), this.#closed);
        continue;
      }
      for (const idleSince = Date.now(); !this.#hasNews.signal.aborted; ) {
        // The stream may open meanwhile, and then the poll is not needed.
        const left = Math.min(idleSince + (this.#isStreaming ? safetyInterval : pollInterval), retryAt) - Date.now();
        if (left <= 0) break;
        await sleep(left, this.#hasNews.signal);
      }
      if (Date.now() - started < roundGap) await sleep(roundGap - (Date.now() - started), this.#closed);
    }
  }

  /** Opens a stream for the present site id and subset, unless there is one, or the last has only just failed. */
  async #keepStreamOpen(): Promise<void> {
    const state = await this.#connection.use(readState);
    const isFor = `${state.site_id} ${state.subset}`;
    if ((isFor === this.#streamIsFor && (this.#stream || Date.now() < this.#nextStreamAt)) || this.#closed.aborted)
      return;
    this.#stream?.abort();
    const stream = new AbortController();
    [this.#stream, this.#streamIsFor] = [stream, isFor];
    const opened = Date.now();
    const ended = () => {
      stream.abort();
      if (this.#stream !== stream) return;
      this.#streamFailures =
        this.#isStreaming && Date.now() - opened > firstHeartbeatTimeout ? 0 : this.#streamFailures + 1;
      this.#nextStreamAt =
        this.#streamFailures > 0 ? Date.now() + backoff(this.#streamFailures, retryFirst, safetyInterval) : 0;
      // A round shows whether the gateway is still there, and gets a new token if this one has expired.
      if (this.#isStreaming) this.poke();
      [this.#stream, this.#isStreaming] = [undefined, false];
    };
    this.#isStreaming = false;
    this.#identity.use(({ token }) => this.#listen(token, state, stream)).then(ended, ended);
  }

  async #listen(token: string, state: State, stop: AbortController): Promise<void> {
    const request = { siteId: state.site_id, cursor: state.cursor ?? '', subset: subsetOf(state) };
    // A proxy that buffers, or a fetch that cannot stream, looks like silence.
    const giveUp = () => stop.abort(new SyncgateError('offline', 'the stream is silent'));
    let timer = setTimeout(giveUp, firstHeartbeatTimeout);
    try {
      await this.#gateway.connect(token, stop.signal, async ({ sync }) => {
        for await (const { changed } of sync.watch(request)) {
          if (stop.signal.aborted) return;
          clearTimeout(timer);
          timer = setTimeout(giveUp, heartbeatTimeout);
          this.#isStreaming = true;
          if (changed) this.poke();
        }
      });
    } catch {
      // Whatever has ended the stream, the next round finds out and reports. Until there is a new one, the device polls.
    } finally {
      clearTimeout(timer);
    }
  }
}
