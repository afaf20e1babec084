// Settles the rows of an upload by what the server has made of them.

import type { Value } from '../driver.js';
import { type Clock, deleteByKeys, writeClocks } from '../file/clocks.js';
import { addRefusals, type Refusal, reportTables } from '../file/reports.js';
import type { State } from '../file/state.js';
import { mergingPositions, positionsOf, type StoredTable } from '../file/table.js';
import { isUnchanged, RowState, type Unsent } from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import type { RowOutcome, Upload } from '../gen/syncgate/v1/device_pb.js';
import { Reason } from '../gen/syncgate/v1/sync_pb.js';
import { Kind, type PackedRow, Reader, usualClock } from '../packed.js';
import type { Session } from '../sql/session.js';
import type { Rejection } from '../types.js';
import { readSent, type SentRun } from './upload.js';

export interface Settled {
  /** The rows that the server has taken, and those that it has refused for now. */
  landed: number;
  waiting: number;
  /** The rows to remove from the device, by their stored keys. */
  gone: [StoredTable, Value[]][];
}

export async function settleUpload(
  session: Session,
  state: State,
  upload: Upload,
  outcomes: RowOutcome[],
): Promise<Settled> {
  const settled: Settled = { landed: 0, waiting: 0, gone: [] };
  const byRow = new Map(outcomes.map((outcome) => [outcome.row, outcome]));
  let position = 0;
  for (const run of await readSent(session, state, upload)) {
    const ledger = new RunLedger(run, Number(upload.number));
    for (const { row, key, unsent } of run.rows) {
      const outcome = byRow.get(position++);
      if (outcome?.gone) ledger.gone.push(key);
      if (unsent && outcome?.landedWriteIds.length) {
        // The row stays as it is in the queue, and goes again without these.
        await session.each(
          sql.settleWrites,
          outcome.landedWriteIds,
          Number(upload.number),
          Date.now(),
          run.table.name,
          key,
        );
      } else if (unsent) ledger.settle(unsent, row, outcome);
    }
    await ledger.save(session, state);
    if (mergingPositions(run.table).length > 0)
      await session.each(sql.settleEdits, ledger.written, Number(upload.number), Date.now(), run.table.name);
    settled.landed += ledger.landed;
    settled.waiting += ledger.waiting.length;
    settled.gone.push([run.table, ledger.gone]);
  }
  await session.run(sql.clearUpload);
  session.touch([...reportTables, 'syncgate_conflicts']);
  return settled;
}

export function reasonOf(reason: Reason): Rejection['reason'] {
  return ((reason ? Reason[reason]?.toLowerCase() : undefined) as Rejection['reason'] | undefined) ?? 'failed';
}

/** Collects the changes to the file for one run of rows, to make them with a few statements. */
class RunLedger {
  landed = 0;
  readonly gone: Value[] = [];
  /** The keys of the rows whose cells the server has taken. */
  readonly written: Value[] = [];
  readonly waiting: Unsent[] = [];
  readonly #finished: Unsent[] = [];
  /** The rows that have been written again meanwhile, each with whether the server now has it. */
  readonly #rewritten: [Unsent, boolean][] = [];
  readonly #clocks: [Value, Clock | undefined][] = [];
  readonly #refusals: Refusal[] = [];
  readonly #conflicts: Value[][] = [];
  readonly #sent: Value[][] = [];
  readonly #inserted: Value[][] = [];
  readonly #wanted: Value[][] = [];

  readonly #table: string;
  readonly #columns: string[];
  readonly #positions: number[];
  readonly #uploadNumber: number;

  constructor({ table, columns }: SentRun, uploadNumber: number) {
    this.#table = table.name;
    this.#columns = columns;
    this.#positions = positionsOf(table, columns);
    this.#uploadNumber = uploadNumber;
  }

  settle(unsent: Unsent, row: PackedRow, outcome: RowOutcome | undefined): void {
    const { key } = unsent;
    const refusal = outcome?.rejection;
    if (refusal) {
      const { message, willRetry } = refusal;
      this.#refusals.push({ key, columns: this.#columns, row, reason: reasonOf(refusal.reason), message, willRetry });
    }
    if (refusal?.willRetry) {
      this.waiting.push(unsent);
      return;
    }
    if (outcome) this.#noteConflicts(key, row, outcome);
    const isDelete = row.kind === Kind.delete;
    if (isDelete ? !refusal && !outcome?.lostToDelete : !outcome || outcome.causalLength > 0)
      this.#noteLanded(unsent, row, outcome);
    if (unsent.frozenMarks.has('?')) this.#wanted.push([this.#table, key, 0, null]);
    if (unsent.newMarks.size > 0) this.#rewritten.push([unsent, !isDelete || !!refusal]);
    else this.#finished.push(unsent);
    if (isDelete && !refusal) this.#clocks.push([key, undefined]);
  }

  #noteLanded({ key, clock }: Unsent, row: PackedRow, outcome: RowOutcome | undefined): void {
    this.landed++;
    const noteSent = (mark: string, number: Value) =>
      this.#sent.push([this.#table, key, mark, this.#uploadNumber, number, Date.now()]);
    if (row.kind === Kind.delete) {
      const length = row.length || Number(outcome?.causalLength ?? 0);
      if (length > 0) noteSent('-', length);
      return;
    }
    this.written.push(key);
    const isInsert = row.kind === Kind.insert;
    const expectedLength = !isInsert ? row.length : row.length === 0 ? 1 : row.length + 2;
    const after: Clock = {
      length: Number(outcome?.causalLength ?? expectedLength),
      versions: isInsert ? {} : clock.versions,
    };
    for (const [i, position] of this.#positions.entries()) {
      const before = row.versions?.[i] ?? usualClock(row.kind);
      // A cell that has lost keeps its version, so that an edit which was made on top of it collides too.
      const version = outcome ? Number(outcome.versions[i]) : before + 1;
      after.versions[position] = version || before;
      if (version && !isInsert) noteSent(`${position}`, null);
    }
    this.#clocks.push([key, after]);
    if (isInsert) {
      noteSent('*', row.insertID ?? null);
      this.#inserted.push([this.#table, key]);
    }
  }

  #noteConflicts(key: Value, row: PackedRow, outcome: RowOutcome): void {
    const isDelete = row.kind === Kind.delete;
    const note = (column: string | null, lost: Value, kept: Value, deviceWon: boolean, byDelete: boolean) =>
      this.#conflicts.push([this.#table, key, column, lost, kept, Number(deviceWon), Number(byDelete)]);
    if (outcome.lostToDelete && (isDelete || this.#columns.length === 0)) note(null, null, null, false, !isDelete);
    else if (outcome.lostToDelete)
      for (const [i, column] of this.#columns.entries()) note(column, row.values[i] ?? null, null, false, true);
    for (const { column, serverValue, mergedValue, deviceWon } of outcome.conflicts) {
      const at = this.#columns.findIndex((name) => name.toLowerCase() === column.toLowerCase());
      const read = (packed: Uint8Array, otherwise: Value) =>
        packed.length > 0 ? (new Reader(packed).value() as Value) : otherwise;
      const [theirs, ours] = [read(serverValue, null), read(mergedValue, row.values[at] ?? null)];
      note(this.#columns[at] ?? column, deviceWon ? theirs : ours, deviceWon ? ours : theirs, deviceWon, isDelete);
    }
  }

  async save(session: Session, state: State): Promise<void> {
    const table = this.#table;
    const finished = this.#finished.map((unsent) => unsent.key);
    await deleteByKeys(session, 'syncgate_unsent', table, finished);
    for (const [{ id }, exists] of this.#rewritten) await session.run(sql.keepNewMarks, [Number(exists), id]);
    const unchanged = this.waiting.filter(isUnchanged);
    await session.each(
      sql.setState,
      unchanged.map((unsent) => unsent.id),
      RowState.waiting,
    );
    await session.each(sql.dropWaitingRefusals, [...finished, ...this.#rewritten.map(([{ key }]) => key)], table);
    await addRefusals(session, table, this.#refusals);
    await writeClocks(session, table, this.#clocks);
    await session.each(sql.addConflict, this.#conflicts);
    await session.each(sql.noteSent, this.#sent);
    await session.each(sql.want, this.#wanted);
    // The server does not send a device its own new rows.
    if (state.sweep) await session.each(sql.noteSeen, this.#inserted);
  }
}
