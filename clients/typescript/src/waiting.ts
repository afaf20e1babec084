/** Resolves after a time, or as soon as `signal` is aborted. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener('abort', end);
  });
}

/** Gives `work` a signal that is aborted after a time, with the error that `onTimeout` returns, or when `parent` is. */
export async function withTimeout<T>(
  milliseconds: number,
  onTimeout: () => Error,
  work: (signal: AbortSignal) => Promise<T>,
  parent?: AbortSignal,
): Promise<T> {
  const controller = new AbortController();
  const follow = () => controller.abort(parent?.reason);
  const timer = setTimeout(() => controller.abort(onTimeout()), milliseconds);
  if (parent?.aborted) follow();
  parent?.addEventListener('abort', follow);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    parent?.removeEventListener('abort', follow);
  }
}

/** Stops waiting for a promise when `signal` is aborted. It is for the app's functions, which may ignore the signal. */
export function untilAborted<T>(promise: T | Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    Promise.resolve(promise)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Returns a wait that doubles with each failure, less a random part, so that devices do not all come back at once. */
export function backoff(failures: number, first: number, longest: number): number {
  return Math.min(first * 2 ** failures, longest) * (0.5 + Math.random() / 2);
}

/** Turns the event loop a few times, so that a request goes out before SQLite blocks this thread. A browser needs none. */
export async function letRequestLeave(): Promise<void> {
  const { setImmediate } = globalThis as { setImmediate?: (callback: () => void) => void };
  for (let turn = 0; setImmediate && turn < 5; turn++) await new Promise<void>((resolve) => setImmediate(resolve));
}
