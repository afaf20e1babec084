import { callSafely, type ErrorCode, SyncgateError } from './errors.js';
import type { Notice } from './platform.js';
import type { Status } from './types.js';

/** The part of a status that comes from syncing, and that the tabs of one file share. */
type Syncing = Omit<Status, 'pending'>;

const stateOfError: Partial<Record<ErrorCode, Status['state']>> = {
  offline: 'offline',
  unavailable: 'offline',
  unauthenticated: 'needs-auth',
};

/** Keeps the status, and tells listeners when it changes. */
export class StatusTracker {
  current: Status;

  readonly #listeners = new Set<{ listener: (status: Status) => unknown }>();
  readonly #tell: (notice: Notice) => void;
  /** The state while there is work to do and no error. A database that is not live does nothing about it by itself. */
  readonly #behind: Status['state'];
  #syncing: Syncing;
  #pending: number;

  constructor(start: { isLive: boolean; pending: number; syncedAt: number | null }, tell: (notice: Notice) => void) {
    this.#behind = start.isLive ? 'syncing' : 'offline';
    this.#syncing = { state: this.#behind, lastSyncedAt: start.syncedAt ? new Date(start.syncedAt) : undefined };
    this.#pending = start.pending;
    this.#tell = tell;
    this.current = this.#compose();
  }

  listen(listener: (status: Status) => unknown): () => void {
    const entry = { listener };
    this.#listeners.add(entry);
    callSafely(listener, this.current);
    return () => void this.#listeners.delete(entry);
  }

  setPending(pending: number): void {
    this.#pending = pending;
    this.#update();
  }

  busy(progress?: Status['progress']): void {
    this.#set({
      state: 'syncing',
      progress: progress ?? this.#syncing.progress,
      lastSyncedAt: this.#syncing.lastSyncedAt,
    });
  }

  synced(isBehindAgain: boolean): void {
    this.#set({ state: isBehindAgain ? this.#behind : 'synced', lastSyncedAt: new Date() });
  }

  /** The file no longer has all that it should, though no attempt has failed. */
  fellBehind(): void {
    if (this.#syncing.state === 'synced') this.#set({ ...this.#syncing, state: this.#behind });
  }

  failed(error: SyncgateError): void {
    this.#set({ state: stateOfError[error.code] ?? 'error', lastSyncedAt: this.#syncing.lastSyncedAt, error });
  }

  /** Takes the status of the tab that has synced. */
  receive({ status, error }: Notice & { kind: 'status' }): void {
    this.#syncing = { ...status, error: error && new SyncgateError(...error) };
    this.#update();
  }

  share(): void {
    const { error, ...status } = this.#syncing;
    this.#tell({ kind: 'status', status, error: error && [error.code, error.message] });
  }

  close(): void {
    this.#listeners.clear();
  }

  #set(syncing: Syncing): void {
    this.#syncing = syncing;
    this.share();
    this.#update();
  }

  #compose(): Status {
    const { state, ...rest } = this.#syncing;
    const known = Object.entries(rest).filter(([, value]) => value !== undefined);
    return {
      state: state === 'synced' && this.#pending > 0 ? this.#behind : state,
      pending: this.#pending,
      ...Object.fromEntries(known),
    };
  }

  #update(): void {
    const next = this.#compose();
    const describe = ({ error, ...rest }: Status) => JSON.stringify([rest, error?.message]);
    if (describe(next) === describe(this.current)) return;
    this.current = next;
    for (const { listener } of [...this.#listeners]) callSafely(listener, next);
  }
}
