// The refused writes and the conflicts that the file keeps for the app to show.

import type { Value } from '../driver.js';
import * as sql from '../gen/sql.js';
import { decodeRow, type ExactValue, encodeRow, Kind, type PackedRow } from '../packed.js';
import type { Session } from '../sql/session.js';
import { fill, quoteName } from '../sql/text.js';
import type { Conflict, Rejection } from '../types.js';
import { deleteByKeys } from './clocks.js';
import { readState, withoutCapture, writeState } from './state.js';
import { findNamed, keyValues, type StoredTable, sameKeySQL } from './table.js';
import { findUnsent } from './unsent.js';

/** The tables behind the views syncgate_pending and syncgate_rejections. */
export const reportTables = ['syncgate_unsent', 'syncgate_refusals'];

export interface Refusal extends Pick<Rejection, 'reason' | 'message' | 'willRetry'> {
  /** The stored key. */
  key: Value;
  columns: string[];
  row: PackedRow<ExactValue>;
}

/** A row that waits and is refused again keeps its id. */
export async function addRefusals(session: Session, table: string, refusals: Refusal[]): Promise<void> {
  const rows = refusals.map((r) => [
    table,
    r.key,
    r.reason,
    r.message,
    Number(r.willRetry),
    encodeRow(table, r.columns, r.row),
  ]);
  await session.each(sql.addRefusal, rows);
  session.touch(reportTables);
}

export async function listRejections(session: Session): Promise<Rejection[]> {
  const rows = await session.all<[number, string, Rejection['reason'], string, number, Uint8Array]>(sql.listRefusals);
  return rows.map(([id, table, reason, message, willRetry, encoded]) => {
    const { columns, row } = decodeRow(encoded);
    const deleted = row.kind === Kind.delete;
    const values = Object.fromEntries(deleted ? [] : columns.map((name, i) => [name, row.values[i] ?? null]));
    return { id, table, key: row.key, reason, message, willRetry: willRetry === 1, values, deleted };
  });
}

/** Gives a refused write up, and asks the server for its row. An id that is gone is no error: the row may have landed. */
export async function dismiss(session: Session, id: number): Promise<void> {
  const [refusal] = await session.all<[string, Value, number]>(sql.takeRefusal, id);
  if (!refusal) return;
  const [name, key, wasWaiting] = refusal;
  const state = await readState(session);
  const table = findNamed(state.tables, name);
  session.touch([name, ...reportTables]);
  if (!table || keyValues(table, key).length !== table.key.length) return;
  await session.each(sql.want, [[name, key, 1, null]]);
  await writeState(session, state, { has_old_bases: 1 });
  const [unsent] = wasWaiting ? (await findUnsent(session, name, [key])).values() : [];
  if (!unsent) return;
  // Later edits of a refused insert have no row to go to without it. Those of any other row are writes of their own.
  if (unsent.newMarks.has('*') || (unsent.existed && unsent.newMarks.size > 0)) {
    await session.run(sql.keepNewMarks, [Number(unsent.existed), unsent.id]);
    return;
  }
  await deleteByKeys(session, 'syncgate_unsent', name, [key]);
  if (!unsent.existed) await withoutCapture(session, () => deleteRows(session, table, [key]));
}

/** Deletes rows of a synced table by their stored keys. */
export async function deleteRows(session: Session, table: StoredTable, keys: Value[]): Promise<void> {
  const statement = fill(sql.deleteRows, { table: quoteName(table.name), sameKey: sameKeySQL(table, 1) });
  await session.each(
    statement,
    keys.map((key) => keyValues(table, key)),
  );
}

export async function listConflicts(session: Session): Promise<Conflict[]> {
  const { tables } = await readState(session);
  const rows = await session.all<[number, string, Value, string | null, Value, Value, number, number]>(
    sql.listConflicts,
  );
  return rows.map(([id, table, key, column, lost, kept, deviceWon, byDelete]) => ({
    id,
    table,
    key: keyValues(findNamed(tables, table) as StoredTable, key),
    column,
    lost,
    kept,
    winner: deviceWon ? 'local' : 'remote',
    deleted: byDelete === 1,
  }));
}
