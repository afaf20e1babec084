import type { Notice, Platform } from '../platform.js';
import { nameFor } from './messages.js';

export function browserPlatform(file: string): Platform {
  const channel = new BroadcastChannel(nameFor(file, 'notices'));
  let isClosed = false;
  return {
    tabs: {
      lock: (name, signal, work) => lock(nameFor(file, name), signal, work),
      tell: (notice) => isClosed || channel.postMessage(notice),
      listen(listener) {
        channel.onmessage = ({ data }: MessageEvent<Notice>) => listener(data);
      },
      close() {
        isClosed = true;
        channel.close();
      },
    },
    onOnline(wake) {
      const stop = new AbortController();
      addEventListener('online', wake, stop);
      // Coming back to a tab is also how a user wakes a sleeping device.
      globalThis.document?.addEventListener('visibilitychange', () => document.hidden || wake(), stop);
      return () => stop.abort();
    },
  };
}

/**
 * A tab that the browser freezes lets go of its locks, so that the others can go on. The work that it resumes later is
 * safe without them: transactions are checked by the worker, and replies against the file's cursor.
 */
function lock<T>(name: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const hold = async () => {
      const held = new AbortController();
      await new Promise((release) => {
        globalThis.document?.addEventListener('freeze', release, held);
        work().then(resolve, reject).then(release);
      });
      held.abort();
    };
    const request = async () => {
      // A lock that was granted to a frozen tab would never be let go, so the tab leaves the queue until it resumes.
      const waiting = new AbortController();
      const leave = () => waiting.abort();
      signal.addEventListener('abort', leave, waiting);
      globalThis.document?.addEventListener('freeze', leave, waiting);
      try {
        signal.throwIfAborted();
        await navigator.locks.request(name, { signal: waiting.signal }, hold);
      } catch (error) {
        if (signal.aborted || !waiting.signal.aborted) reject(signal.reason ?? error);
        else document.addEventListener('resume', request, { once: true });
      } finally {
        leave();
      }
    };
    void request();
  });
}
