import { sleep } from '../waiting.js';
import { nameFor } from './messages.js';

/** How long a tab waits for a lock before it asks who has it, and then for the answer. */
const patience = 1500;

interface Message {
  kind: 'who-has' | 'i-have';
  name: string;
}

/**
 * The Web Locks of one file. A tab that the browser has frozen keeps its locks, so one whose holder does not answer is
 * taken from it. The work which that tab resumes later is safe all the same: the worker checks transactions, and a reply
 * is checked against the file's cursor.
 */
export class Locks {
  readonly #file: string;
  readonly #channel: BroadcastChannel;
  readonly #held = new Set<string>();
  /** The locks whose holder has answered since this tab last asked. */
  readonly #answered = new Set<string>();
  readonly #closed = new AbortController();
  #isFrozen = false;

  constructor(file: string) {
    this.#file = file;
    this.#channel = new BroadcastChannel(nameFor(file, 'locks'));
    // A frozen page may still get messages, while its timers and requests stand still.
    for (const event of ['freeze', 'resume']) {
      const onChange = () => {
        this.#isFrozen = event === 'freeze';
      };
      globalThis.document?.addEventListener(event, onChange, { signal: this.#closed.signal });
    }
    this.#channel.onmessage = ({ data: { kind, name } }: MessageEvent<Message>) => {
      if (kind === 'i-have') this.#answered.add(name);
      else if (this.#held.has(name) && !this.#isFrozen) this.#post({ kind: 'i-have', name });
    };
  }

  run<T>(name: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const waiting = new AbortController();
      let isMine = false;
      const hold = async () => {
        if (isMine) return;
        isMine = true;
        waiting.abort();
        this.#held.add(name);
        await work().then(resolve, reject);
        this.#held.delete(name);
      };
      // It is rejected when the wait is given up, and when another tab takes the lock.
      const request = (options: LockOptions) =>
        navigator.locks.request(nameFor(this.#file, name), options, hold).catch(() => {});
      const giveUp = () => {
        isMine = true;
        waiting.abort();
        reject(signal.reason);
      };
      if (signal.aborted) return giveUp();
      signal.addEventListener('abort', giveUp, { signal: waiting.signal });
      void request({ signal: waiting.signal });
      void this.#isAbandoned(name, waiting.signal).then((isAbandoned) => {
        if (isAbandoned) void request({ steal: true });
      });
    });
  }

  /** Resolves to true once nobody answers for a lock, or to false once the wait for it is over. */
  async #isAbandoned(name: string, waiting: AbortSignal): Promise<boolean> {
    await sleep(patience, waiting);
    while (!waiting.aborted) {
      this.#answered.delete(name);
      this.#post({ kind: 'who-has', name });
      const asked = Date.now();
      await sleep(patience, waiting);
      // If much more time has passed, this tab has been asleep itself, and may not have heard yet.
      if (!this.#answered.has(name) && Date.now() - asked < 2 * patience) return !waiting.aborted;
    }
    return false;
  }

  #post(message: Message): void {
    if (!this.#closed.signal.aborted) this.#channel.postMessage(message);
  }

  close(): void {
    this.#closed.abort();
    this.#channel.close();
  }
}
