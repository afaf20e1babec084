import type { ErrorCode } from './errors.js';
import type { Status } from './types.js';

/** The tables that a transaction has written, in lower case, or `all`. */
export type Changes = string[] | 'all';

/** What the tabs of one file tell each other. */
export type Notice =
  | { kind: 'changed'; tables: Changes; isLocal: boolean }
  | { kind: 'status'; status: Omit<Status, 'pending' | 'error'>; error?: [ErrorCode, string] }
  | { kind: 'opened' }
  | { kind: 'erased' };

/** What a platform offers beyond its driver. The core works without any of it. */
export interface Platform {
  /** Set where several pages use one connection. Without it, the client watches the file for other connections' commits. */
  tabs?: {
    /** Runs `work` while no other tab runs any under that name. It stops waiting when `signal` is aborted. */
    lock<T>(name: string, signal: AbortSignal, work: () => Promise<T>): Promise<T>;
    tell(notice: Notice): void;
    listen(listener: (notice: Notice) => void): void;
    close(): void;
  };
  /** Calls `wake` when the network may be back. It returns a function that stops that. */
  onOnline?(wake: () => void): () => void;
  /** Follows a value through the calls that a function makes, as Node's AsyncLocalStorage does. */
  context?: { run<T>(value: object, work: () => T): T; getStore(): object | undefined };
}
