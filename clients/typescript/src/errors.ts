/** What went wrong. docs/client.md lists the remedy for each. */
export type ErrorCode =
  // The app's own calls.
  | 'invalid_argument'
  | 'sql'
  | 'in_transaction'
  | 'closed'
  | 'unsent_changes'
  | 'schema_conflict'
  | 'local_constraint'
  // The file.
  | 'foreign_file'
  | 'newer_file'
  | 'damaged_file'
  | 'disk_full'
  | 'storage'
  | 'busy'
  | 'interrupted'
  // The gateway.
  | 'offline'
  | 'unavailable'
  | 'unauthenticated'
  | 'permission_denied'
  | 'wrong_user'
  | 'wrong_database'
  | 'too_large'
  | 'bad_response'
  | 'gateway';

/**
 * The type of every error that this package raises.
 *
 * ```ts
 * try {
 *   await db.sync();
 * } catch (error) {
 *   if (error instanceof SyncgateError && error.code === 'offline') showBanner();
 * }
 * ```
 */
export class SyncgateError extends Error {
  override readonly name = 'SyncgateError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is SyncgateError {
  return error instanceof SyncgateError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function closedError(): SyncgateError {
  return new SyncgateError('closed', 'the database has been closed or erased; open it again');
}

/** By SQLite's primary result code. Any other is a fault in a statement. */
const fileFaults: Record<number, [ErrorCode, string]> = {
  5: ['busy', 'another connection is holding the file; end its transaction, and try again'],
  8: ['storage', 'the file cannot be written; check its permissions'],
  10: ['storage', 'the file could not be read or written; check that the storage has room, and try again'],
  11: ['damaged_file', 'the file is damaged; keep a copy if it has unsent changes, and sync into a new file'],
  13: ['disk_full', 'the storage is full, and nothing was changed; free some space, and try again'],
  14: ['storage', 'the file cannot be opened; check that its folder exists and can be written'],
  26: ['foreign_file', 'the file is not a SQLite database; choose another name'],
};

/** For drivers: turns SQLite's result code and message into the error to throw. */
export function sqliteError(resultCode: number, message: string, cause?: unknown): SyncgateError {
  const fault = fileFaults[resultCode & 0xff];
  return fault
    ? new SyncgateError(fault[0], `${fault[1]} (${message})`, { cause })
    : new SyncgateError('sql', message, { cause });
}

/** Runs one of the app's callbacks. If that throws, the error is logged, and syncing goes on. */
export function callSafely<T>(callback: (value: T) => unknown, value: T): void {
  const report = (error: unknown) => console.error('syncgate: a callback has thrown:', error);
  try {
    Promise.resolve(callback(value)).catch(report);
  } catch (error) {
    report(error);
  }
}
