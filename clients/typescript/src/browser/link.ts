import type { DriverResult } from '../driver.js';
import { SyncgateError } from '../errors.js';
import { sleep } from '../waiting.js';
import { type Call, nameFor, type Order, type Reply, type Request } from './messages.js';

/** How long a worker gets to close the file in good order. */
const stopTimeout = 1000;

interface Waiting {
  request: Omit<Request, 'leader'>;
  wasSent: boolean;
  resolve(result: DriverResult): void;
  reject(error: SyncgateError): void;
}

/** A tab's line to whichever worker leads. It carries one request at a time. */
export class Link {
  readonly tab = crypto.randomUUID();

  readonly #file: string;
  readonly #everyone: BroadcastChannel;
  readonly #own: BroadcastChannel;
  readonly #closed = new AbortController();
  #worker: Worker;
  #leader: { id: string; port: Worker | BroadcastChannel } | undefined;
  #waiting: Waiting | undefined;
  #fault: SyncgateError | undefined;
  #lastID = 0;

  constructor(file: string) {
    const { signal } = this.#closed;
    this.#file = file;
    this.#worker = this.#startWorker();
    this.#own = new BroadcastChannel(nameFor(file, this.tab));
    this.#own.onmessage = ({ data }) => this.#hear(data, this.#own);
    this.#everyone = new BroadcastChannel(nameFor(file, 'calls'));
    // The leader drops this tab's channel once it gets this lock, so it must be taken before the first hello.
    void navigator.locks.request(nameFor(file, this.tab), async () => {
      if (signal.aborted) return;
      const sayHello = () => this.#everyone.postMessage({ kind: 'hello', tab: this.tab } satisfies Call);
      this.#everyone.onmessage = ({ data }: MessageEvent<Call>) => data.kind === 'leader' && sayHello();
      sayHello();
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    });
    // A frozen tab's worker is frozen too, and would keep the file from all others.
    globalThis.document?.addEventListener('freeze', () => this.#worker.terminate(), { signal });
    globalThis.document?.addEventListener('resume', () => this.#restartWorker(), { signal });
  }

  #startWorker(): Worker {
    // Bundlers look for exactly this form.
    const worker = new Worker(new URL('./worker.js', import.meta.url), { type: 'module' });
    worker.onmessage = ({ data }) => this.#hear(data, worker);
    worker.onerror = (event) => {
      const remedy =
        "check that the page may load workers and WebAssembly, and under Vite set optimizeDeps: { exclude: ['@syncgate/client'] }";
      this.#fail(
        new SyncgateError(
          'storage',
          `SQLite's worker has not started (${event.message ?? 'it could not be loaded'}); ${remedy}`,
        ),
      );
    };
    worker.postMessage({ kind: 'start', file: this.#file, tab: this.tab } satisfies Order);
    return worker;
  }

  #restartWorker(): void {
    this.#worker.terminate();
    this.#worker = this.#startWorker();
  }

  /** Fails with `interrupted` if the leader changes before it has answered. The request may or may not have run. */
  send(request: Omit<Request, 'id' | 'leader'>): Promise<DriverResult> {
    return new Promise((resolve, reject) => {
      if (this.#fault) throw this.#fault;
      this.#waiting = { request: { ...request, id: ++this.#lastID }, wasSent: false, resolve, reject };
      this.#post();
    });
  }

  #post(): void {
    if (!this.#leader || !this.#waiting) return;
    this.#waiting.wasSent = true;
    this.#leader.port.postMessage({ ...this.#waiting.request, leader: this.#leader.id } satisfies Request);
  }

  #hear(reply: Reply, port: Worker | BroadcastChannel): void {
    const waiting = this.#waiting;
    if (reply.kind === 'failed') {
      this.#fail(new SyncgateError(...reply.fault));
    } else if (reply.kind === 'result' && reply.id === waiting?.request.id) {
      this.#waiting = undefined;
      if (reply.fault) waiting.reject(new SyncgateError(...reply.fault));
      else waiting.resolve(reply.result as DriverResult);
    } else if (reply.kind === 'ready' && reply.leader !== this.#leader?.id) {
      this.#leader = { id: reply.leader, port };
      if (waiting?.wasSent) {
        this.#waiting = undefined;
        waiting.reject(new SyncgateError('interrupted', 'the tab that had the file has gone'));
      }
      this.#post();
    }
  }

  #fail(fault: SyncgateError): void {
    this.#fault = fault;
    this.#waiting?.reject(fault);
  }

  async close(): Promise<void> {
    const stopped = new AbortController();
    this.#closed.abort();
    this.#everyone.close();
    this.#own.close();
    this.#worker.onmessage = ({ data }: MessageEvent<Reply>) => data.kind === 'stopped' && stopped.abort();
    this.#worker.postMessage({ kind: 'stop' } satisfies Order);
    if (this.#leader?.port === this.#worker) await sleep(stopTimeout, stopped.signal);
    this.#worker.terminate();
  }
}
