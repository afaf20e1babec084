import type { Value } from '../driver.js';
import * as sql from '../gen/sql.js';
import { decodeRow, type ExactValue, Kind, type PackedRow } from '../packed.js';
import type { Session } from '../sql/session.js';
import { fill, joinNested, quoteName, quoteValue } from '../sql/text.js';
import { type Clock, clockOf, deleteByKeys } from './clocks.js';
import type { RowEdits } from './edits.js';
import {
  cellPositions,
  columnAt,
  keyColumns,
  keyValues,
  positionsOf,
  type StoredTable,
  sameKeySQL,
  storedKeys,
} from './table.js';

/** The values of syncgate_unsent.state. */
export const RowState = { toSend: 0, waiting: 1, due: 2, setApart: 3 } as const;

/** A row of syncgate_unsent, which clients/sql/file.sql explains, with its clock. */
export interface Unsent {
  id: number;
  table: string;
  key: Value;
  existed: boolean;
  newMarks: Set<string>;
  frozenMarks: Set<string>;
  /** Both of the above. */
  marks: Set<string>;
  insertID: number | undefined;
  state: number;
  afterRestore: boolean;
  endsCommit: boolean;
  saved: Uint8Array | null;
  clock: Clock;
}

type Columns = [
  number,
  string,
  Value,
  number,
  string,
  string,
  number | null,
  number,
  number,
  number,
  Uint8Array | null,
  number,
  string,
];

function toUnsent([
  id,
  table,
  key,
  existed,
  fresh,
  frozen,
  insertID,
  state,
  afterRestore,
  ends,
  saved,
  length,
  versions,
]: Columns): Unsent {
  const marks = { newMarks: parseMarks(fresh), frozenMarks: parseMarks(frozen), marks: parseMarks(fresh + frozen) };
  const clock = clockOf(length, versions);
  return {
    id,
    table,
    key,
    existed: existed === 1,
    ...marks,
    insertID: insertID ?? undefined,
    state,
    afterRestore: afterRestore === 1,
    endsCommit: ends === 1,
    saved,
    clock,
  };
}

export function parseMarks(text: string): Set<string> {
  return new Set(text.split(' ').slice(1));
}

export function formatMarks(marks: Iterable<string>): string {
  return Array.from(marks, (mark) => ` ${mark}`).join('');
}

/** Whether a row would go in another upload just as it did in the last. That includes one whose writes did not all fit. */
export function isUnchanged({ newMarks, frozenMarks }: Unsent): boolean {
  return newMarks.size === 0 || frozenMarks.has('+');
}

/** `condition` is one of those in clients/sql/upload.sql. */
export async function readUnsent(session: Session, condition: string, ...params: Value[]): Promise<Unsent[]> {
  return (await session.all<Columns>(fill(sql.readUnsent, { condition }), ...params)).map(toUnsent);
}

/** Returns those of some rows that have unsent writes, by `quoteValue` of the key. */
export async function findUnsent(session: Session, table: string, keys: Value[]): Promise<Map<string, Unsent>> {
  const rows = await session.each<Columns>(fill(sql.readUnsent, { condition: sql.withKeys }), keys, table);
  return new Map(rows.map((row) => [quoteValue(row[2]), toUnsent(row)]));
}

/**
 * Gives the unsent rows the keys that this SQLite would. Releases differ in the digits that quote() gives a real, so a
 * write by another program could otherwise be missed by a page, and never be settled.
 */
export async function respellKeys(session: Session, tables: StoredTable[]): Promise<void> {
  for (const table of tables.filter(({ key }) => key.length > 1)) {
    const keys = (await session.all<[string]>(sql.keysWithDecimals, table.name)).flat();
    const respelled = await storedKeys(
      session,
      table,
      keys.map((key) => keyValues(table, key)),
    );
    for (const [i, key] of keys.entries()) {
      const ours = respelled[i] as Value;
      if (ours === key) continue;
      await session.run(sql.joinRespelled, [ours, table.name, key]);
      await session.run(sql.respell, [ours, table.name, key]);
      await session.run(sql.respellEdits, [ours, table.name, key]);
      await deleteByKeys(session, 'syncgate_unsent', table.name, [key]);
    }
  }
}

/** An unsent row as it goes into an upload. */
export interface Write {
  unsent: Unsent;
  columns: string[];
  row: PackedRow<ExactValue>;
  edits?: RowEdits;
}

/** Reads what has been written to some rows of one table. */
export async function readWrites(session: Session, table: StoredTable, rows: Unsent[]): Promise<Write[]> {
  const isWritten = (position: number) => rows.some(({ marks }) => marks.has('*') || marks.has(`${position}`));
  const cells = await readCells(
    session,
    table,
    rows.map((row) => row.key),
    cellPositions(table).filter(isWritten),
  );
  return rows.map((unsent, i) => toWrite(table, unsent, cells[i]));
}

/** A row's cells by position. `undefined` stands for the default of a retired column. */
type Cells = Map<number, ExactValue | undefined>;

/** Returns some cells of each row, or nothing where there is no such row. */
export async function readCells(
  session: Session,
  table: StoredTable,
  keys: Value[],
  positions: number[],
): Promise<(Cells | undefined)[]> {
  const columns = positions.map((position) => columnAt(table, position));
  const types = columns.map(({ name, retired, default: usual }) => {
    const letter = `substr(typeof(t.${quoteName(name)}), 1, 1)`;
    return retired ? `iif(t.${quoteName(name)} IS ${usual ?? 'NULL'}, 'd', ${letter})` : letter;
  });
  const statement = fill(sql.readCells, {
    table: quoteName(table.name),
    sameKey: sameKeySQL(table, 2),
    types: joinNested(types, '||', "''"),
    cells: columns.map(({ name }) => `, ${fill(sql.cellBytes, { column: quoteName(name) })}`).join(''),
  });
  const found: (Cells | undefined)[] = [];
  const given = keys.map((key, i) => [i, ...keyValues(table, key)]);
  for (const [at, letters, ...values] of await session.each<[number, string, ...Value[]]>(statement, given)) {
    found[at] = new Map(positions.map((position, i) => [position, exactValue(letters[i], values[i] ?? null)]));
  }
  return found;
}

/** `type` is the first letter of what typeof() gives, and text comes as bytes. */
export function exactValue(type: string | undefined, value: Value): ExactValue | undefined {
  if (type === 'd') return undefined;
  if (type === 'r') return { real: Number(value) };
  // Some drivers return an empty blob as null.
  const bytes = (value ?? new Uint8Array()) as Uint8Array;
  return type === 't' ? { text: bytes } : type === 'b' ? bytes : value;
}

function toWrite(table: StoredTable, unsent: Unsent, cells: Cells | undefined): Write {
  const { existed, marks, clock } = unsent;
  const kind = !cells ? Kind.delete : marks.has('*') ? Kind.insert : Kind.write;
  // A delete quotes its versions too, so that the server can report the edits that it destroys.
  const sent = cells
    ? cellsToSend(table, unsent, cells)
    : new Map(Object.keys(clock.versions).map((at) => [Number(at), null]));
  const positions = [...sent.keys()];
  return {
    unsent,
    columns: positions.map((position) => columnAt(table, position).name),
    row: {
      kind,
      key: exactKey(table, unsent.key),
      values: [...sent.values()],
      length: existed ? clock.length : 0,
      versions: positions.map((position) => clock.versions[position] ?? Number(existed)),
      insertID: kind === Kind.insert || !existed ? unsent.insertID : undefined,
      afterRestore: unsent.afterRestore,
    },
  };
}

/** An insert leaves out the cells that the app has left out, so that they get the server's defaults. */
function cellsToSend(
  table: StoredTable,
  { marks, newMarks, existed, saved }: Unsent,
  cells: Cells,
): Map<number, ExactValue> {
  const sent = new Map<number, ExactValue>();
  for (const [position, value] of cells) {
    const column = columnAt(table, position);
    const isLeftOut =
      value === undefined || (value === null && (column.serverDefault || (!existed && column.default === undefined)));
    if (marks.has(`${position}`) || (marks.has('*') && !isLeftOut)) sent.set(position, value ?? null);
  }
  if (saved && !newMarks.has('*')) {
    const { columns, row } = decodeRow(saved, true);
    for (const [i, position] of positionsOf(table, columns).entries()) {
      if (sent.has(position) && !newMarks.has(`${position}`)) sent.set(position, row.values[i] ?? null);
    }
  }
  return sent;
}

/** Returns a stored key's values as they are sent. */
export function exactKey(table: StoredTable, key: Value): ExactValue[] {
  const columns = keyColumns(table);
  return keyValues(table, key).map((value, i) =>
    columns[i]?.type === 'REAL' && typeof value === 'number' ? { real: value } : value,
  );
}
