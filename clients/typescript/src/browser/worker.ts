// A tab's worker. It waits for its turn to lead, and then runs the statements of all tabs.

import type { DriverResult } from '../driver.js';
import { closedError, messageOf, SyncgateError } from '../errors.js';
import * as sql from '../gen/sql.js';
import { type Call, type Fault, nameFor, type Order, type Reply, type Request } from './messages.js';
import { loadSQLite, Storage } from './storage.js';

interface Port {
  postMessage(reply: Reply): void;
}

const ownTab: Port = { postMessage: (reply) => postMessage(reply) };
let leader: Leader | undefined;

addEventListener('message', ({ data }: MessageEvent<Order | Request>) => {
  if (data.kind === 'start') {
    start(data.file, data.tab).catch((error) => ownTab.postMessage({ kind: 'failed', fault: faultOf(error) }));
  } else if (data.kind === 'stop') {
    try {
      leader?.close();
    } finally {
      ownTab.postMessage({ kind: 'stopped' });
    }
  } else {
    void leader?.serve(leader.ownTab, ownTab, data);
  }
});

async function start(file: string, tab: string): Promise<void> {
  // Loading it now means that a tab can take over after the network has gone.
  const sqlite = await loadSQLite();
  await navigator.locks.request(nameFor(file, 'leader'), async () => {
    leader = new Leader(file, tab, await Storage.open(sqlite, file));
    // The lock is held until the worker ends.
    await new Promise(() => {});
  });
}

function faultOf(error: unknown): Fault {
  return error instanceof SyncgateError
    ? [error.code, error.message]
    : ['storage', `SQLite has failed in the browser: ${messageOf(error)}`];
}

class Leader {
  readonly ownTab: string;

  readonly #id = crypto.randomUUID();
  readonly #file: string;
  readonly #storage: Storage;
  readonly #channels = new Map<string, BroadcastChannel>();
  #open: { tab: string; number: number; writesBefore: unknown } | undefined;
  #isClosed = false;
  #isRemoved = false;
  #hasExpired = false;

  constructor(file: string, tab: string, storage: Storage) {
    this.ownTab = tab;
    this.#file = file;
    this.#storage = storage;
    const everyone = new BroadcastChannel(nameFor(file, 'calls'));
    everyone.onmessage = ({ data }: MessageEvent<Call>) => {
      // A tab that opens an erased file waits for the next leader, which makes a new one.
      if (data.kind === 'hello' && data.tab !== tab && !this.#isRemoved)
        this.#channelTo(data.tab).postMessage({ kind: 'ready', leader: this.#id });
    };
    everyone.postMessage({ kind: 'leader' } satisfies Call);
    ownTab.postMessage({ kind: 'ready', leader: this.#id });
  }

  #channelTo(tab: string): Port {
    const known = this.#channels.get(tab);
    if (known) return known;
    const name = nameFor(this.#file, tab);
    const channel = new BroadcastChannel(name);
    channel.onmessage = ({ data }: MessageEvent<Request>) => void this.serve(tab, channel, data);
    this.#channels.set(tab, channel);
    // A tab holds this lock for as long as it lives.
    void navigator.locks.request(name, () => {
      channel.close();
      this.#channels.delete(tab);
    });
    return channel;
  }

  async serve(tab: string, port: Port, request: Request): Promise<void> {
    if (request.leader !== this.#id || (this.#isClosed && !this.#isRemoved)) return;
    try {
      // This worker's own tab may be the one that asks, and it cannot close until it has an answer.
      if (this.#isRemoved) throw closedError();
      if (request.kind === 'run')
        return port.postMessage({ kind: 'result', id: request.id, result: this.#run(tab, request) });
      this.#isClosed = this.#isRemoved = true;
      await this.#storage.remove();
      port.postMessage({ kind: 'result', id: request.id });
    } catch (error) {
      port.postMessage({ kind: 'result', id: request.id, fault: faultOf(error) });
    }
  }

  #run(tab: string, { transaction, begins, sql: statement, params }: Request): DriverResult {
    const storage = this.#storage;
    if (begins || this.#open?.tab !== tab || this.#open.number !== transaction) {
      if (transaction && !begins) throw new SyncgateError('interrupted', 'the transaction has been rolled back');
      // Tabs take turns, so an open transaction is that of a tab which has gone.
      if (storage.isInTransaction) storage.run('ROLLBACK');
      this.#open = begins ? { tab, number: transaction, writesBefore: this.#countWrites() } : undefined;
    }
    if (statement === 'COMMIT' && this.#open?.writesBefore !== this.#countWrites()) {
      if (!this.#hasExpired) storage.run(sql.expireCommits);
      this.#hasExpired = true;
      storage.run(sql.noteCommit, [tab, transaction]);
    }
    return storage.run(statement, params);
  }

  #countWrites(): unknown {
    return this.#storage.run(sql.countWrites).rows[0]?.[0];
  }

  close(): void {
    if (!this.#isClosed) this.#storage.close();
    this.#isClosed = true;
  }
}
