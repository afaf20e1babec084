import type { DriverResult } from './driver.js';
import { callSafely, hasCode, type SyncgateError } from './errors.js';
import type { Changes } from './platform.js';
import type { Connection } from './sql/connection.js';
import { overlap } from './sql/plans.js';
import type { Session } from './sql/session.js';
import { sameRows } from './sql/text.js';

/** While a download takes many pages, queries run again this often at most. */
const downloadInterval = 1000;

export interface LiveQuery {
  /** Runs the query. It calls `dependsOn` first, so that a query which then fails is still run again. */
  run(session: Session, dependsOn: (tables: Changes) => void): Promise<DriverResult>;
  onResult(result: DriverResult): unknown;
  onError(error: SyncgateError): unknown;
}

interface Entry extends LiveQuery {
  reads: Changes;
  isStale: boolean;
  last?: DriverResult | SyncgateError;
}

/** Runs queries again when their tables change, and reports the results that differ. */
export class LiveQueries {
  readonly #connection: Connection;
  readonly #entries = new Set<Entry>();
  /** The last refresh that was started, and whether it has yet to begin reading. */
  #refresh: Promise<void> = Promise.resolve();
  #isQueued = false;
  #refreshedAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add(query: LiveQuery): () => void {
    const entry: Entry = { ...query, reads: 'all', isStale: true };
    this.#entries.add(entry);
    void this.refresh();
    return () => void this.#entries.delete(entry);
  }

  /** Takes the tables of a commit. With `mayWait`, more such commits are about to follow. */
  changed(tables: Changes, mayWait: boolean): void {
    for (const entry of this.#entries) entry.isStale ||= overlap(entry.reads, tables);
    const wait = this.#refreshedAt + downloadInterval - Date.now();
    if (mayWait && wait > 0) this.#timer ??= setTimeout(() => this.refresh(), wait);
    else void this.refresh();
  }

  /** Resolves once every query has reported what it has now. */
  refresh(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#isQueued || ![...this.#entries].some((entry) => entry.isStale)) return this.#refresh;
    this.#isQueued = true;
    this.#refresh = this.#connection
      .use((session) => this.#runStale(session))
      .then(
        (outcomes) => {
          this.#refreshedAt = Date.now();
          for (const [entry, outcome] of outcomes) this.#report(entry, outcome);
        },
        (error) => {
          this.#isQueued = false;
          if (hasCode(error, 'busy')) void this.refresh();
        },
      );
    return this.#refresh;
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#entries.clear();
  }

  /** All of them run before any is reported, so that one screen never shows two moments. */
  async #runStale(session: Session): Promise<[Entry, DriverResult | SyncgateError][]> {
    this.#isQueued = false;
    const outcomes: [Entry, DriverResult | SyncgateError][] = [];
    for (const entry of this.#entries) {
      if (!entry.isStale) continue;
      [entry.isStale, entry.reads] = [false, 'all'];
      const dependsOn = (tables: Changes) => {
        entry.reads = tables;
      };
      outcomes.push([entry, await entry.run(session, dependsOn).catch((error: SyncgateError) => error)]);
    }
    return outcomes;
  }

  #report(entry: Entry, outcome: DriverResult | SyncgateError): void {
    const { last } = entry;
    if (!this.#entries.has(entry)) return;
    entry.last = outcome;
    if (outcome instanceof Error) {
      if (!(last instanceof Error && last.message === outcome.message)) callSafely(entry.onError, outcome);
    } else if (
      !last ||
      last instanceof Error ||
      !sameRows([last.columns], [outcome.columns]) ||
      !sameRows(last.rows, outcome.rows)
    ) {
      callSafely(entry.onResult, outcome);
    }
  }
}
