// The server merges a cell of a merging column from the value that each edit started with. The triggers record those in
// syncgate_edits, and this file turns that record into the edits of an upload.

import type { Value } from '../driver.js';
import * as sql from '../gen/sql.js';
import type { DeviceTable } from '../gen/syncgate/v1/device_pb.js';
import { type ExactValue, encodeValue, Kind, valueSize } from '../packed.js';
import type { Session } from '../sql/session.js';
import { fill, quoteName, quoteValue, sameValue } from '../sql/text.js';
import { type State, writeState } from './state.js';
import {
  columnAt,
  findNamed,
  keyValues,
  mergingPositions,
  positionsOf,
  type StoredTable,
  sameKeySQL,
  tableParts,
} from './table.js';
import { createTriggers, dropTriggers } from './triggers.js';
import { exactValue, readUnsent, type Unsent, type Write } from './unsent.js';

/** What the gateway counts for each write of an edit. */
export const writeOverhead = 128;
/** How many edits of one cell go in an upload. There are several if pulled values came between the writes. */
const maxCellEdits = 100;

/** What a row's merging cells add to an upload. */
export interface RowEdits {
  messages: { column: string; writeIds: Uint8Array[]; base?: Uint8Array; value?: Uint8Array }[];
  /** The parameters of sql.freezeEdits. */
  lastWrites: Value[][];
  /** The marks of the cells with more writes than fit. */
  leftOver: string[];
}

function editParts(table: StoredTable, position: number): Record<string, string> {
  return {
    ...tableParts(table),
    sameKey: sameKeySQL(table, 1),
    position: `${position}`,
    column: quoteName(columnAt(table, position).name),
  };
}

/**
 * Starts to record the writes to the columns that the server has named. None is ever taken off again, since a restore of the
 * server may bring its choice back.
 */
export async function learnMerging(session: Session, state: State, tables: DeviceTable[]): Promise<void> {
  for (const { name, columns } of tables) {
    const table = findNamed(state.tables, name);
    if (!table) continue;
    const added = positionsOf(table, columns).filter((position) => position >= 0 && !columnAt(table, position).merges);
    if (added.length === 0) continue;
    for (const position of added) columnAt(table, position).merges = true;
    await startRecording(session, table, added);
    await dropTriggers(session, state.tables.indexOf(table));
    await createTriggers(session, state.tables.indexOf(table), table);
    await writeState(session, state, { tables: state.tables });
    session.touch('all');
  }
}

/** Is for columns that have begun to merge, and may have unsent writes from before. */
export async function startRecording(session: Session, table: StoredTable, positions: number[]): Promise<void> {
  for (const position of positions) await session.run(fill(sql.noteUnknownBase, editParts(table, position)));
  if (positions.length > 0) await noteLastValues(session, table, await readUnsent(session, sql.ofTable, table.name));
}

export async function noteLastValues(session: Session, table: StoredTable, rows: Unsent[]): Promise<void> {
  const keys = rows.map(({ key }) => keyValues(table, key));
  for (const position of mergingPositions(table))
    await session.each(fill(sql.noteLastValues, editParts(table, position)), keys);
}

/** A row of syncgate_edits: a cell's value, and the unsent write that came next, if one did. */
interface Entry {
  id: number;
  writeID: Uint8Array | null;
  hasBase: number;
  /** Unless they are null, `value` has the text between the first `head` and the last `tail` bytes of the next entry's. */
  head: number | null;
  tail: number | null;
  value: ExactValue;
}

type Columns = [Value, number, number, Uint8Array | null, number, number | null, number | null, string, Value];

/** Gives some writes to one table their edits. Those of a row stay near `maxBytes`, and the rest go in later uploads. */
export async function addEdits(session: Session, table: StoredTable, writes: Write[], maxBytes: number): Promise<void> {
  const positions = mergingPositions(table);
  if (positions.length === 0) return;
  const rows = writes.map(({ unsent }) => unsent);
  await noteLastValues(session, table, rows);
  const records = new Map<string, Entry[]>();
  const keys = rows.map(({ key }) => key);
  for (const found of await session.each<Columns>(sql.readEdits, keys, table.name)) {
    const [key, position, id, writeID, hasBase, head, tail, type, value] = found;
    const name = `${position} ${quoteValue(key)}`;
    // After the row has been inserted anew, earlier writes no longer count.
    const record = writeID && !hasBase ? [] : (records.get(name) ?? []);
    record.push({ id, writeID, hasBase, head, tail, value: exactValue(type, value) ?? null });
    records.set(name, record);
  }
  for (const write of writes.filter(({ row }) => row.kind !== Kind.delete)) {
    for (const position of positions) {
      const record = records.get(`${position} ${quoteValue(write.unsent.key)}`);
      if (record) addCellEdits(write, columnAt(table, position).name, position, record, maxBytes / positions.length);
    }
  }
}

/** An edit, as the indexes in a cell's record of its first write and of the entry after its last. */
type Span = [from: number, to: number];

/** Returns the oldest edits that fit, with one write at least, and whether they are all. */
function chooseSpans(record: Entry[], maxBytes: number): [spans: Span[], hasAll: boolean] {
  const size = ({ head, tail, value }: Entry) => (head ?? 0) + (tail ?? 0) + valueSize(value);
  const spans: Span[] = [];
  let bytes = 0;
  for (const [i, entry] of record.slice(0, -1).entries()) {
    if (!entry.writeID) continue;
    const last = spans.at(-1);
    const startsEdit = last?.[1] !== i;
    if (last && startsEdit) bytes += size(record[last[1]] as Entry) + size(entry);
    if (last && (bytes > maxBytes || (startsEdit && spans.length === maxCellEdits))) return [spans, false];
    if (last && !startsEdit) last[1]++;
    else spans.push([i, i + 1]);
    bytes += writeOverhead;
  }
  return [spans, true];
}

/** Returns the whole values at both ends of each span, by their index in the record. */
function valuesAt(record: Entry[], spans: Span[]): Map<number, ExactValue> {
  const values = new Map<number, ExactValue>(spans.flat().map((i) => [i, null]));
  const bytesOf = (text: ExactValue) => (text as { text?: Uint8Array } | null)?.text ?? new Uint8Array();
  let whole: ExactValue = null;
  for (let i = record.length - 1; i >= 0; i--) {
    const { head, tail, value } = record[i] as Entry;
    const next: Uint8Array = bytesOf(whole);
    const middle: Uint8Array = bytesOf(value);
    whole = value;
    if (head !== null && tail !== null) {
      const text = new Uint8Array(head + middle.length + tail);
      text.set(next.subarray(0, head));
      text.set(middle, head);
      text.set(next.subarray(next.length - tail), head + middle.length);
      whole = { text };
    }
    if (values.has(i)) values.set(i, whole);
  }
  return values;
}

function addCellEdits(write: Write, column: string, position: number, record: Entry[], maxBytes: number): void {
  const [spans, hasAll] = chooseSpans(record, maxBytes);
  const end = spans.at(-1)?.[1];
  if (!end) return;
  const { unsent, columns, row } = write;
  const values = valuesAt(record, spans);
  const at = columns.indexOf(column);
  write.edits ??= { messages: [], lastWrites: [], leftOver: [] };
  write.edits.lastWrites.push([unsent.table, unsent.key, position, (record[end - 1] as Entry).id]);
  if (!hasAll) write.edits.leftOver.push(`${position}`);
  if (!hasAll && at >= 0) row.values[at] = values.get(end) ?? null;
  for (const [from, to] of spans) {
    const value = encodeValue(values.get(to) ?? null);
    const isInRow = to === end && at >= 0 && sameValue(value, encodeValue(row.values[at] ?? null));
    write.edits.messages.push({
      column,
      writeIds: record.slice(from, to).map(({ writeID }) => writeID as Uint8Array),
      base: record[from]?.hasBase ? encodeValue(values.get(from) ?? null) : undefined,
      value: isInRow ? undefined : value,
    });
  }
}
