import type { Driver } from '../driver.js';
import { closedError, hasCode, SyncgateError } from '../errors.js';
import type { Changes, Platform } from '../platform.js';
import { sleep, withTimeout } from '../waiting.js';
import { Session } from './session.js';

/** How long to wait for another connection or tab to end its transaction. */
const busyTimeout = 30_000;

/** Gives the driver to one piece of work at a time, in the order in which they came. */
export class Connection {
  /** Called after each commit that has changed something. `isLocal` is set for the app's own writes. */
  onCommit: (tables: Changes, isLocal: boolean) => void = () => {};
  /** Set once the file is open. Another program may erase it, and set it up anew for another user. */
  fileID: Uint8Array | undefined;

  readonly #driver: Driver;
  readonly #tabs: Platform['tabs'];
  #queue: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  constructor(driver: Driver, platform: Platform) {
    this.#driver = driver;
    this.#tabs = platform.tabs;
  }

  /** Runs `work` outside any transaction. */
  use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const result = this.#queue.then(() => {
      if (this.#isClosed) throw closedError();
      const run = () => work(new Session(this.#driver, this.fileID));
      const busy = () =>
        new SyncgateError('busy', 'another tab is holding the database; close that tab, and try again');
      const tabs = this.#tabs;
      return tabs ? withTimeout(busyTimeout, busy, (signal) => tabs.lock('connection', signal, run)) : run();
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  /** Runs the client's own work in a transaction. If a change of tabs interrupts that, it runs the work again. */
  write<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.use((session) => this.#transactToTheEnd(session, work));
  }

  async #transactToTheEnd<T>(session: Session, work: (session: Session) => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await this.transact(session, work);
      } catch (error) {
        if (!hasCode(error, 'interrupted')) throw error;
      }
    }
  }

  /** Runs `work` in a transaction, which a throw rolls back. */
  async transact<T>(session: Session, work: (session: Session) => Promise<T>, isLocal = false): Promise<T> {
    await whenFree(() => session.run('BEGIN IMMEDIATE'));
    let result: T;
    try {
      result = await work(session);
      await whenFree(() => session.run('COMMIT'));
    } catch (error) {
      // This fails if SQLite has rolled back by itself, as it may on a full disk.
      await session.run('ROLLBACK').catch(() => {});
      throw error;
    }
    if (session.changes.length > 0) this.onCommit(session.changes, isLocal);
    return result;
  }

  /** Is `write` with foreign keys off, so that dropping a table or applying a page cannot trip over the app's own. */
  writeUnchecked<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.use(async (session) => {
      const [wasOn] = await session.one<[number]>('PRAGMA foreign_keys');
      await session.run('PRAGMA foreign_keys = OFF');
      try {
        return await this.#transactToTheEnd(session, work);
      } finally {
        await session.run(`PRAGMA foreign_keys = ${wasOn}`);
      }
    });
  }

  /** Closes the driver once the work that is waiting has run. */
  close(): Promise<void> {
    const closed = this.#queue.then(() => (this.#isClosed ? undefined : this.#driver.close()));
    this.#queue = closed.catch(() => {}).then(() => (this.#isClosed = true));
    return closed;
  }

  /** Deletes the file, unless `check` throws. Nothing can be written in between. */
  remove(check: (session: Session) => Promise<void>): Promise<void> {
    return this.use(async (session) => {
      await check(session);
      this.#isClosed = true;
      await this.#driver.remove();
    });
  }
}

/** Repeats a statement while another connection has the file locked. SQLite's own waiting would block the thread. */
export async function whenFree<T>(run: () => Promise<T>): Promise<T> {
  for (let pause = 1, waited = 0; ; waited += pause, pause = Math.min(2 * pause, 25)) {
    try {
      return await run();
    } catch (error) {
      if (!hasCode(error, 'busy') || waited > busyTimeout) throw error;
    }
    await sleep(pause);
  }
}
