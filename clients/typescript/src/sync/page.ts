// Stores the rows of a page. The server has merged them, so they replace what the device has, except for its unsent writes.

import type { Value } from '../driver.js';
import { hasCode } from '../errors.js';
import { type Clock, deleteByKeys, readClocks, writeClocks } from '../file/clocks.js';
import { deleteRows } from '../file/reports.js';
import type { State } from '../file/state.js';
import {
  cellPositions,
  columnAt,
  findNamed,
  keyColumns,
  keyValues,
  positionsOf,
  type StoredTable,
  storedKeys,
} from '../file/table.js';
import { findUnsent, RowState, type Unsent } from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import type { Rows } from '../gen/syncgate/v1/device_pb.js';
import { Kind, type PackedRow, Reader } from '../packed.js';
import type { Session } from '../sql/session.js';
import { fill, quoteName, quoteValue } from '../sql/text.js';

/** Rows are decoded this many at a time, which keeps few of them in memory. */
const chunkRows = 1000;

interface KeyedRow extends PackedRow {
  storedKey: Value;
}

/** Thrown where one of the app's triggers has rolled the transaction back for a row. The page must be applied again. */
export class RolledBack extends Error {}

export class PageWriter {
  /** How many rows it has been given. */
  count = 0;

  readonly #session: Session;
  readonly #state: State;
  readonly #obstacles: Map<string, string> | undefined;
  /** The tables that are known to have unsent rows, or none; and the same for clocks. */
  readonly #hasUnsent = new Map<StoredTable, boolean>();
  readonly #hasClocks = new Map<StoredTable, boolean>();

  /**
   * With `obstacles`, each row is stored by itself, and one that the app's constraints or triggers refuse is left out and
   * asked for again later. The map keeps those that end the whole transaction, for the next attempt to skip.
   */
  constructor(session: Session, state: State, obstacles?: Map<string, string>) {
    this.#session = session;
    this.#state = state;
    this.#obstacles = obstacles;
  }

  async store(run: Rows): Promise<void> {
    const table = findNamed(this.#state.tables, run.table);
    // A table whose key has changed on the server is fetched again once the app has the new one.
    if (table?.key.length !== run.keySize) return;
    const positions = positionsOf(table, run.columns);
    const reader = new Reader(run.data);
    for (let rows = reader.rows(run, chunkRows); rows.length > 0; rows = reader.rows(run, chunkRows)) {
      const keys = await storedKeys(
        this.#session,
        table,
        rows.map((row) => row.key),
      );
      const keyed = rows.map((row, i) => Object.assign(row, { storedKey: keys[i] as Value }));
      this.count += rows.length;
      while (keyed.length > 0) {
        const kind = keyed[0]?.kind;
        const alike = keyed.splice(0, keyed.findIndex((row) => row.kind !== kind) >>> 0);
        if (kind === Kind.write) await this.#write(table, positions, alike);
        else
          await this.remove(
            table,
            alike.map((row) => row.storedKey),
            kind === Kind.left,
          );
      }
    }
  }

  /**
   * Removes rows, except those with an unsent write. The server tells the device again when it gets that write.
   * `areLeaving` tells the app's triggers that the rows may still exist.
   */
  async remove(table: StoredTable, keys: Value[], areLeaving: boolean): Promise<void> {
    if (keys.length === 0) return;
    await this.#session.run(sql.markLeaving, [Number(areLeaving)]);
    const unsent = await this.#unsentAmong(table, keys);
    await this.#retrySoon([...unsent.values()]);
    const removable = unsent.size > 0 ? keys.filter((key) => !unsent.has(quoteValue(key))) : keys;
    await this.#attempt(
      table,
      removable,
      (key) => key,
      async (some) => {
        await deleteRows(this.#session, table, some);
        await deleteByKeys(this.#session, 'syncgate_clocks', table.name, some);
      },
    );
  }

  async #write(table: StoredTable, positions: number[], rows: KeyedRow[]): Promise<void> {
    const keys = rows.map((row) => row.storedKey);
    if (this.#state.sweep)
      await this.#session.each(
        sql.noteSeen,
        keys.map((key) => [table.name, key]),
      );
    const unsent = await this.#unsentAmong(table, keys);
    const plain = unsent.size > 0 ? rows.filter((row) => !unsent.has(quoteValue(row.storedKey))) : rows;
    await this.#upsert(table, positions, plain);
    for (const row of unsent.size > 0 ? rows : []) {
      const own = unsent.get(quoteValue(row.storedKey));
      // An unsent cell keeps its value and its version, so that the server sees the collision. If the device has inserted
      // or deleted the row, or this is another life of it, that goes for the whole row.
      const isSameRow = own?.existed && !own.marks.has('*') && !own.marks.has('-') && own.clock.length === row.length;
      if (isSameRow)
        await this.#upsert(
          table,
          positions.map((at) => (own.marks.has(`${at}`) ? -1 : at)),
          [row],
        );
    }
    await this.#retrySoon([...unsent.values()]);
  }

  /** `positions` has -1 for each value that is to be left out. */
  async #upsert(table: StoredTable, positions: number[], rows: KeyedRow[]): Promise<void> {
    const used = positions.filter((position) => position >= 0);
    const key = keyColumns(table).map((column) => quoteName(column.name));
    const cells = used.map((position) => quoteName(columnAt(table, position).name));
    const statement = fill(sql.upsertRows, {
      table: quoteName(table.name),
      columns: [...key, ...cells].join(', '),
      key: key.join(', '),
      action:
        cells.length > 0 ? `UPDATE SET ${cells.map((name) => `${name} = excluded.${name}`).join(', ')}` : 'NOTHING',
    });
    const valuesOf = (row: KeyedRow) =>
      used.length === positions.length ? row.values : row.values.filter((_, i) => positions[i] !== -1);
    await this.#attempt(
      table,
      rows,
      (row) => row.storedKey,
      async (some) => {
        await this.#session.each(
          statement,
          some.map((row) => keyValues(table, row.storedKey).concat(valuesOf(row))),
        );
        await this.#storeClocks(table, positions, some, used.length === cellPositions(table).length);
      },
    );
  }

  async #storeClocks(table: StoredTable, positions: number[], rows: KeyedRow[], areWhole: boolean): Promise<void> {
    const hasClocks = await this.#has(this.#hasClocks, sql.hasClocks, table);
    const concerned = hasClocks ? rows : rows.filter((row) => row.versions);
    if (concerned.length === 0) return;
    const known =
      hasClocks && !areWhole
        ? await readClocks(
            this.#session,
            table.name,
            concerned.map((row) => row.storedKey),
          )
        : new Map<string, Clock>();
    const clocks = concerned.map(({ storedKey, length, versions }): [Value, Clock | undefined] => {
      if (areWhole && !versions) return [storedKey, undefined];
      const before = known.get(quoteValue(storedKey));
      const clock: Clock = before?.length === length ? before : { length, versions: {} };
      for (const [i, position] of positions.entries()) if (position >= 0) clock.versions[position] = versions?.[i] ?? 1;
      return [storedKey, clock];
    });
    await writeClocks(this.#session, table.name, clocks);
    this.#hasClocks.set(table, true);
  }

  async #has(known: Map<StoredTable, boolean>, statement: string, table: StoredTable): Promise<boolean> {
    if (!known.has(table)) known.set(table, (await this.#session.one(statement, table.name))[0] === 1);
    return known.get(table) as boolean;
  }

  async #unsentAmong(table: StoredTable, keys: Value[]): Promise<Map<string, Unsent>> {
    return (await this.#has(this.#hasUnsent, sql.hasUnsent, table))
      ? findUnsent(this.#session, table.name, keys)
      : new Map();
  }

  /** The server's row has changed under a refused write, which may now land, or lose. */
  async #retrySoon(rows: Unsent[]): Promise<void> {
    const waiting = rows.filter((row) => row.state === RowState.waiting);
    await this.#session.each(
      sql.setState,
      waiting.map((row) => row.id),
      RowState.due,
    );
  }

  async #attempt<T>(
    table: StoredTable,
    items: T[],
    keyOf: (item: T) => Value,
    change: (some: T[]) => Promise<void>,
  ): Promise<void> {
    if (items.length === 0) return;
    const [session, obstacles] = [this.#session, this.#obstacles];
    session.touch([table.name]);
    if (!obstacles) return change(items);
    for (const item of items) {
      const name = table.name + quoteValue(keyOf(item));
      if (!obstacles.has(name)) {
        await session.run('SAVEPOINT syncgate_row');
        await change([item]).catch(async (error) => {
          if (!hasCode(error, 'sql')) throw error;
          obstacles.set(name, error.message);
          if (await session.hasRolledBack()) throw new RolledBack();
          await session.run('ROLLBACK TO syncgate_row');
        });
        await session.run('RELEASE syncgate_row');
      }
      const obstacle = obstacles.get(name);
      if (obstacle !== undefined) await session.each(sql.want, [[table.name, keyOf(item), 0, obstacle]]);
    }
  }
}
