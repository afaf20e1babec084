import type { Notice, Platform } from '../platform.js';
import { Locks } from './locks.js';
import { nameFor } from './messages.js';

export function browserPlatform(file: string): Platform {
  const channel = new BroadcastChannel(nameFor(file, 'notices'));
  const locks = new Locks(file);
  let isClosed = false;
  return {
    tabs: {
      lock: (name, signal, work) => locks.run(name, signal, work),
      tell: (notice) => isClosed || channel.postMessage(notice),
      listen(listener) {
        channel.onmessage = ({ data }: MessageEvent<Notice>) => listener(data);
      },
      close() {
        isClosed = true;
        channel.close();
        locks.close();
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
