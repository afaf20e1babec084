// A device starts over when the server's record no longer describes its file. It takes a new site id, sends what is unsent,
// pulls everything, and then sweeps the rows that it was not sent. The old rows stay readable meanwhile.

import type { Value } from '../driver.js';
import { narrowInteger } from '../driver.js';
import { type Clock, readClocks, writeClocks } from '../file/clocks.js';
import { addRefusals, reportTables } from '../file/reports.js';
import { newID, type State, writeState } from '../file/state.js';
import { cellPositions, findNamed, type StoredTable, storedKeys, tableParts } from '../file/table.js';
import { findUnsent, formatMarks, parseMarks, readCells } from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import type { Rejection, Value as ValueMessage } from '../gen/syncgate/v1/sync_pb.js';
import { Kind } from '../packed.js';
import type { Session } from '../sql/session.js';
import { fill, quoteName } from '../sql/text.js';
import { reasonOf } from './outcomes.js';
import type { PageWriter } from './page.js';
import { type SentRun, thaw } from './upload.js';

export interface Cause {
  serverRestored: boolean;
  /** The number of the last upload that the server has, if it has said. */
  acknowledged: number | undefined;
}

export async function startOver(session: Session, state: State, cause: Cause): Promise<void> {
  const { acknowledged } = cause;
  const serverRestored =
    cause.serverRestored ||
    (acknowledged !== undefined && acknowledged < (await session.one<[number]>(sql.lastLanded))[0]);
  const thawed = await thaw(session, state);
  if ((acknowledged ?? -1) >= (state.upload_number ?? 0)) await assumeLanded(session, thawed);
  if (serverRestored) await sendLostWritesAgain(session, state, acknowledged ?? 0);
  await session.run(sql.carryUnsent, [Number(serverRestored)]);
  await session.run(sql.clearSeen);
  await writeState(session, state, {
    site_id: await newID(session),
    // A site id that has never had an answer has taken nothing over from the one before.
    former_site_id: (!state.cursor && state.former_site_id) || state.site_id,
    cursor: null,
    sweep: Math.max(state.sweep ?? 0, serverRestored ? 2 : 1),
    has_old_bases: 1,
  });
  session.touch(reportTables);
}

/** The thawed upload has probably landed. A cell that was edited again since must not lose to the value in it. */
async function assumeLanded(session: Session, runs: SentRun[]): Promise<void> {
  for (const { table, rows } of runs) {
    const clocks: [Value, Clock][] = [];
    for (const { unsent } of rows) {
      if (!unsent || unsent.newMarks.has('*')) continue;
      const { key, clock, newMarks, frozenMarks, existed } = unsent;
      for (const position of cellPositions(table)) {
        const wasSent = frozenMarks.has('*') || frozenMarks.has(`${position}`);
        if (wasSent && newMarks.has(`${position}`))
          clock.versions[position] = (clock.versions[position] ?? Number(existed)) + 1;
      }
      clocks.push([key, clock]);
    }
    await writeClocks(session, table.name, clocks);
  }
}

/** Queues the writes that were acknowledged after an upload, with the clocks that they had when they were first sent. */
async function sendLostWritesAgain(session: Session, state: State, after: number): Promise<void> {
  const lost = await session.all<[string, Value, string, number | null, number | null]>(sql.lostWrites, after);
  for (const [name, key, markText, insertID, deletedLength] of lost) {
    const table = findNamed(state.tables, name) as StoredTable;
    const marks = parseMarks(markText);
    const [unsent] = (await findUnsent(session, name, [key])).values();
    const [clock = { length: 1, versions: {} }] = (await readClocks(session, name, [key])).values();
    // Whether the row was there after the last acknowledged write. If it is missing, and this device did not delete it, the
    // delete is someone else's to send again.
    const existed = unsent?.existed ?? (await readCells(session, table, [key], [])).length > 0;
    if (!existed && deletedLength !== null) {
      await session.run(sql.sendAgain, [name, key, 1, ' -', null]);
      await writeClocks(session, name, [[key, { length: deletedLength, versions: {} }]]);
    }
    marks.delete('-');
    // An edit leaves its cell above version 1. A cell at 1 no longer has it, as when the subset has left its column out.
    for (const position of cellPositions(table)) if ((clock.versions[position] ?? 1) === 1) marks.delete(`${position}`);
    if (!existed || marks.size === 0 || unsent?.marks.has('-')) continue;
    const isInsert = marks.has('*');
    for (const position of cellPositions(table)) {
      const isLost = (isInsert || marks.has(`${position}`)) && !unsent?.marks.has(`${position}`);
      // A cell that an insert has sent in vain, as for a dropped column, is at 0 already.
      if (isLost) clock.versions[position] = Math.max((clock.versions[position] ?? 1) - 1, 0);
    }
    const replacesRow = isInsert && clock.length > 1;
    await session.run(sql.sendAgain, [name, key, Number(!isInsert || replacesRow), formatMarks(marks), insertID]);
    await writeClocks(session, name, [[key, { ...clock, length: replacesRow ? clock.length - 2 : clock.length }]]);
  }
  await session.run(sql.forgetLostWrites, [after]);
  await session.run(sql.unsettleEdits, [after]);
}

/** Removes the rows that the server has not sent since the device started over. It runs with the last page. */
export async function sweep(session: Session, state: State, writer: PageWriter): Promise<void> {
  for (const table of state.tables) {
    const parts = tableParts(table);
    for (let after: Value = -Infinity; ; ) {
      const rows: [Value, Value][] = await session.all<[Value, Value]>(fill(sql.unseenRows, parts), after);
      if (rows.length === 0) break;
      // A restored server may have lost these rows, so the device may have the last copy of someone's work.
      for (const { name } of state.sweep === 2 ? table.columns : []) {
        await session.each(
          fill(sql.setAside, { ...parts, column: quoteName(name) }),
          rows.map(([rowid]) => rowid),
          name,
        );
      }
      await writer.remove(
        table,
        rows.map(([, key]) => key),
        true,
      );
      after = rows.at(-1)?.[0] as Value;
    }
  }
  await session.run(sql.clearSeen);
  await writeState(session, state, { sweep: null });
  session.touch(['syncgate_set_aside']);
}

/**
 * Adds the refused rows that the server has kept for the former site id and that this file lacks, as a backup lacks those
 * of its later self. Their values are not in the tables, so they are only reported.
 */
export async function adoptRejections(session: Session, state: State, rejections: Rejection[]): Promise<void> {
  const toValue = ({ kind }: ValueMessage): Value => narrowInteger(kind.value ?? null);
  for (const { table: name, key, change, reason, message } of rejections) {
    const table = findNamed(state.tables, name);
    if (!change || table?.key.length !== key.length) continue;
    const [stored = null] = await storedKeys(session, table, [key.map(toValue)]);
    if ((await session.one(sql.knowsRefusal, table.name, stored, table.name, stored))[0]) continue;
    const columns = Object.keys(change.values).map((column) => findNamed(table.columns, column)?.name ?? column);
    const row = {
      kind: change.deleted ? Kind.delete : Kind.write,
      key: key.map(toValue),
      values: Object.values(change.values).map(toValue),
      length: 1,
    };
    await addRefusals(session, table.name, [
      { key: stored, columns, row, reason: reasonOf(reason), message, willRetry: false },
    ]);
  }
}
