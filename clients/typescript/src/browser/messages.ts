// Each tab has a worker, and the one that holds a Web Lock, the leader, has the file open. Every tab sends its statements to
// that worker: directly if it is its own, and otherwise over a BroadcastChannel.

import type { DriverResult, Value } from '../driver.js';
import type { ErrorCode } from '../errors.js';

/** Returns the name of a lock or a channel of one file. */
export function nameFor(file: string, purpose: string): string {
  return `syncgate:${purpose}:${file}`;
}

/** From a tab to its own worker. */
export type Order = { kind: 'start'; file: string; tab: string } | { kind: 'stop' };

/** On the channel that all tabs and workers share. A new leader announces itself, and each tab then says hello. */
export type Call = { kind: 'leader' } | { kind: 'hello'; tab: string };

export interface Request {
  kind: 'run' | 'remove';
  id: number;
  /** A request for an earlier leader is ignored, since the tab sends it again. */
  leader: string;
  /** The number of the tab's transaction, or 0 outside any. `begins` is set for its first statement. */
  transaction: number;
  begins: boolean;
  sql: string;
  params: readonly Value[];
}

export type Fault = [ErrorCode, string];

export type Reply =
  | { kind: 'ready'; leader: string }
  | { kind: 'result'; id: number; result?: DriverResult; fault?: Fault }
  /** From a tab's own worker only. */
  | { kind: 'failed'; fault: Fault }
  | { kind: 'stopped' };
