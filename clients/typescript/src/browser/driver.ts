import type { Driver, DriverResult, Value } from '../driver.js';
import { hasCode, SyncgateError } from '../errors.js';
import { hasCommitted } from '../gen/sql.js';
import { sameRows } from '../sql/text.js';
import { Link } from './link.js';

interface Step {
  sql: string;
  params: readonly Value[];
  outcome: DriverResult | SyncgateError;
}

/**
 * Runs statements in whichever tab has the file. If that tab goes in the middle of a transaction, the driver plays the
 * transaction again for the next, so that it is committed once. If a statement then gives another answer, as `random()`
 * would, the transaction fails instead.
 */
export class BrowserDriver implements Driver {
  readonly #link: Link;
  /** The statements of the open transaction. */
  #steps: Step[] | undefined;
  #transaction = 0;

  constructor(file: string) {
    this.#link = new Link(file);
  }

  async run(sql: string, params: readonly Value[]): Promise<DriverResult> {
    if (!this.#steps && /^BEGIN\b/.test(sql)) [this.#steps, this.#transaction] = [[], this.#transaction + 1];
    const outcome = await this.#runToTheEnd(sql, params);
    const hasFailed = outcome instanceof Error;
    const isOver =
      sql === 'ROLLBACK' || (hasFailed ? outcome.code === 'interrupted' || !this.#steps?.length : sql === 'COMMIT');
    if (isOver) this.#steps = undefined;
    this.#steps?.push({ sql, params, outcome });
    if (hasFailed) throw outcome;
    return outcome;
  }

  async #runToTheEnd(sql: string, params: readonly Value[]): Promise<Step['outcome']> {
    let outcome = await this.#send(sql, params, this.#steps?.length === 0);
    while (hasCode(outcome, 'interrupted') && sql !== 'ROLLBACK') {
      try {
        if (sql === 'COMMIT' && (await this.#hasCommitted()))
          return { columns: [], rows: [], changes: 0, lastInsertRowid: 0 };
        if (!(await this.#replay())) {
          return new SyncgateError(
            'interrupted',
            'the tab that had the file has gone, and the transaction was rolled back; run it again',
          );
        }
        outcome = await this.#send(sql, params, this.#steps?.length === 0);
      } catch (error) {
        outcome = error as SyncgateError;
      }
    }
    return outcome;
  }

  #send(sql: string, params: readonly Value[], begins: boolean): Promise<Step['outcome']> {
    const transaction = this.#steps ? this.#transaction : 0;
    return this.#link.send({ kind: 'run', transaction, begins, sql, params }).catch((error: SyncgateError) => error);
  }

  async #hasCommitted(): Promise<boolean> {
    const request = {
      kind: 'run',
      transaction: 0,
      begins: false,
      sql: hasCommitted,
      params: [this.#link.tab, this.#transaction],
    } as const;
    // The table is missing if the transaction that creates the file has not been committed.
    const found = await this.#link
      .send(request)
      .catch((error) => (hasCode(error, 'sql') ? undefined : Promise.reject(error)));
    return found?.rows[0]?.[0] === 1;
  }

  /** Returns whether every statement has given the same answer again. */
  async #replay(): Promise<boolean> {
    for (const [i, { sql, params, outcome }] of (this.#steps ?? []).entries()) {
      const again = await this.#send(sql, params, i === 0);
      if (hasCode(again, 'interrupted')) throw again;
      const isSame =
        again instanceof Error || outcome instanceof Error
          ? `${again}` === `${outcome}`
          : again.changes === outcome.changes && sameRows(again.rows, outcome.rows);
      if (!isSame) return false;
    }
    return true;
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  async remove(): Promise<void> {
    try {
      await this.#link.send({ kind: 'remove', transaction: 0, begins: false, sql: '', params: [] });
    } catch (error) {
      if (hasCode(error, 'interrupted')) return this.remove();
      await this.close();
      throw error;
    }
    await this.close();
  }
}
