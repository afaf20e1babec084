// Freezes unsent writes into an upload. The file keeps it until its outcome is known, and edits made meanwhile go in the next.

import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import type { Value } from '../driver.js';
import { deleteByKeys } from '../file/clocks.js';
import { addEdits, type RowEdits, writeOverhead } from '../file/edits.js';
import { addRefusals, type Refusal } from '../file/reports.js';
import { newID, type State, writeState } from '../file/state.js';
import { cellPositions, columnAt, findNamed, type StoredTable, storedKeys } from '../file/table.js';
import {
  exactKey,
  findUnsent,
  formatMarks,
  isUnchanged,
  RowState,
  readUnsent,
  readWrites,
  respellKeys,
  type Unsent,
  type Write,
} from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import { type RowsSchema, type Upload, UploadSchema } from '../gen/syncgate/v1/device_pb.js';
import { type ExactValue, encodeRow, Kind, type PackedRow, Reader, valueSize, Writer } from '../packed.js';
import type { Session } from '../sql/session.js';
import { quoteValue } from '../sql/text.js';

const maxRows = 5000;
/** What the gateway counts for each cell, besides its names, key and value. */
const cellOverhead = 80;

/** Sizes are as the gateway counts them. */
export interface Limits {
  /** An upload stays below this unless it has one row. */
  batchBytes: number;
  /** The gateway refuses anything larger. */
  gatewayBytes: number;
}

export interface Frozen {
  upload: Upload | undefined;
  /** Set if nothing is left to send after it. */
  hasAll: boolean;
}

interface Entry {
  table: string;
  columns: string[];
  row: PackedRow<ExactValue>;
  /** Missing for a row that is only asked for. */
  unsent?: Unsent;
  edits?: RowEdits;
}

/** Returns the upload to send: the one that is frozen already, or else a new one, if there is anything to say. */
export async function nextUpload(session: Session, state: State, limits: Limits): Promise<Frozen> {
  const frozen = await readUpload(session);
  if (frozen) return { upload: frozen, hasAll: false };
  await respellKeys(session, state.tables);
  await session.run(sql.dropUnmarkedEdits);
  const { writes, hasAll } = await chooseWrites(session, state, limits);
  const wanted = await takeWanted(session, state, writes);
  const isNew = !state.cursor;
  if (writes.length + wanted.entries.length === 0 && !state.undescribed && !isNew) return { upload: undefined, hasAll };

  await freezeMarks(session, writes);
  const describe = (table: StoredTable, id: number) => ({
    name: table.name,
    columns: cellPositions(table).map((position) => columnAt(table, position).name),
    refetch: state.undescribed?.includes(id),
  });
  const number = (state.upload_number ?? 0) + 1;
  const formerSiteId = (isNew && state.former_site_id) || undefined;
  const upload = create(UploadSchema, {
    id: await newID(session),
    number: BigInt(number),
    fileId: state.file_id,
    rows: toRuns([...writes.map((write) => ({ ...write, table: write.unsent.table })), ...wanted.entries]),
    schema: isNew || state.undescribed ? { tables: state.tables.map(describe) } : undefined,
    hasOldBases: !!state.has_old_bases,
    formerSiteId,
    formerNumber: formerSiteId && BigInt((await session.one<[number]>(sql.lastLanded))[0]),
  });
  await session.run(sql.writeUpload, [upload.id, toBinary(UploadSchema, upload)]);
  await writeState(session, state, { upload_number: number, undescribed: null });
  return { upload, hasAll: hasAll && wanted.hasAll && !writes.some(({ edits }) => edits?.leftOver.length) };
}

async function freezeMarks(session: Session, writes: Write[]): Promise<void> {
  const marks = writes.map(({ unsent, columns, row, edits }) => [
    unsent.id,
    formatMarks(edits?.leftOver.length ? unsent.marks.add('+') : unsent.marks),
    formatMarks(edits?.leftOver ?? []),
    unsent.saved && encodeRow(unsent.table, columns, row),
  ]);
  await session.each(sql.freezeMarks, marks);
  await session.each(
    sql.freezeEdits,
    writes.flatMap(({ edits }) => edits?.lastWrites ?? []),
  );
}

export async function readUpload(session: Session): Promise<Upload | undefined> {
  const [found] = await session.all<[Uint8Array]>(sql.readUpload);
  return found && fromBinary(UploadSchema, found[0]);
}

/** Takes the oldest writes, and cuts between two local transactions where it can. */
async function chooseWrites(
  session: Session,
  state: State,
  limits: Limits,
): Promise<{ writes: Write[]; hasAll: boolean }> {
  const read = (rows: Unsent[]) => readUntilFull(session, state, rows, limits);
  const oldest = await readUnsent(session, sql.oldestToSend, maxRows + 1);
  let { writes, hasAll } = await read(oldest);
  if (!hasAll) {
    const end = writes.findLastIndex((write) => write.unsent.endsCommit);
    // A delete and the insert after it may be one change of key, which the server must see together.
    const uncut = writes.length > 1 && writes.at(-1)?.row.kind === Kind.delete ? writes.slice(0, -1) : writes;
    const parentsFirst = end < 0 && state.tables.length > 1 ? await oldestByTable(session, state) : [];
    writes = end >= 0 ? writes.slice(0, end + 1) : parentsFirst.length > 0 ? (await read(parentsFirst)).writes : uncut;
  }
  if (writes.some((write) => write.row.kind === Kind.delete)) {
    // The server holds a delete back if its cascade would take a child that a refused write was to move elsewhere.
    const room = limits.batchBytes - writes.reduce((sum, write) => sum + sizeOf(write.unsent.table, write), 0);
    const waiting = (await read(await readUnsent(session, sql.waitingRows, maxRows))).writes;
    let used = 0;
    for (const write of waiting) {
      used += sizeOf(write.unsent.table, write);
      if (used <= room) writes.push(write);
    }
  }
  return { writes, hasAll };
}

/** Is for a transaction that does not fit one upload. It returns its rows up to the first delete, parents first. */
async function oldestByTable(session: Session, state: State): Promise<Unsent[]> {
  const [barrier] = await session.one<[number]>(sql.firstBarrier);
  let rows: Unsent[] = [];
  for (const { name } of [...state.tables].sort((a, b) => a.rank - b.rank)) {
    if (rows.length < maxRows && (await session.one(sql.hasUnsent, name))[0]) {
      rows = rows.concat(await readUnsent(session, sql.oldestOfTable, name, barrier, maxRows - rows.length));
    }
  }
  return rows;
}

/** Reads the values of rows until they fill an upload. A row that no upload could hold becomes a rejection. */
async function readUntilFull(
  session: Session,
  state: State,
  rows: Unsent[],
  limits: Limits,
): Promise<{ writes: Write[]; hasAll: boolean }> {
  const writes: Write[] = [];
  let size = 0;
  for (let start = 0; start < rows.length; ) {
    const name = rows[start]?.table as string;
    // Values may be large, so only a few rows are read ahead of what is known to fit.
    const some = rows.slice(start, start + 50);
    const ofTable = some.slice(0, some.findIndex((row) => row.table !== name) >>> 0);
    start += ofTable.length;
    const table = findNamed(state.tables, name) as StoredTable;
    const read = await readWrites(session, table, ofTable);
    await addEdits(session, table, read, limits.gatewayBytes / 4);
    for (const write of read) {
      const rowSize = sizeOf(name, write);
      if (rowSize > limits.gatewayBytes) {
        const message = `the row takes ${rowSize} bytes, and the gateway's limit is ${limits.gatewayBytes}; shorten its values, or raise SYNCGATE_MAX_PAYLOAD_BYTES`;
        await freezeMarks(session, [write]);
        await setApart(session, write, { reason: 'too_large', message });
        continue;
      }
      size += rowSize;
      if (writes.length === maxRows || (writes.length > 0 && size > limits.batchBytes))
        return { writes, hasAll: false };
      writes.push(write);
    }
  }
  return { writes, hasAll: rows.length <= maxRows };
}

function sizeOf(table: string, { columns, row, edits }: Omit<Write, 'unsent'>): number {
  const repeated = row.key.reduce((sum: number, value) => sum + 10 + valueSize(value), cellOverhead + valueSize(table));
  let size = repeated;
  for (const [i, value] of row.values.entries()) size += repeated + valueSize(columns[i] ?? '') + valueSize(value);
  for (const { writeIds, base, value } of edits?.messages ?? [])
    size += writeOverhead * writeIds.length + (base?.length ?? 0) + (value?.length ?? 0);
  return size;
}

/** Keeps a row out of uploads until it is written again, or the file is opened again. */
async function setApart(
  session: Session,
  { unsent, columns, row }: Write,
  why: Pick<Refusal, 'reason' | 'message'>,
): Promise<void> {
  await session.each(sql.setState, [unsent.id], RowState.setApart);
  await addRefusals(session, unsent.table, [{ key: unsent.key, columns, row, willRetry: true, ...why }]);
}

/** Takes the rows to ask for. One that the upload also writes waits for the next. */
async function takeWanted(
  session: Session,
  state: State,
  writes: Write[],
): Promise<{ entries: Entry[]; hasAll: boolean }> {
  const wanted = await session.all<[string, Value, number]>(sql.readWanted, 1001);
  const written = new Set(wanted.length > 0 ? writes.map(({ unsent }) => unsent.table + quoteValue(unsent.key)) : []);
  const entries: Entry[] = [];
  for (const [table, key, dismissed] of wanted.slice(0, 1000)) {
    if (written.has(table + quoteValue(key))) continue;
    const values = exactKey(findNamed(state.tables, table) as StoredTable, key);
    entries.push({
      table,
      columns: [],
      row: { kind: dismissed ? Kind.dismiss : Kind.want, key: values, values: [], length: 1 },
    });
    await deleteByKeys(session, 'syncgate_wanted', table, [key]);
  }
  return { entries, hasAll: entries.length === wanted.length };
}

function toRuns(entries: Entry[]): MessageInitShape<typeof RowsSchema>[] {
  const runs = new Map<string, Entry[]>();
  for (const entry of entries) {
    const shape = [entry.table, ...entry.columns].join('\0');
    if (!runs.get(shape)?.push(entry)) runs.set(shape, [entry]);
  }
  return Array.from(runs.values(), (run) => {
    const { table, columns, row } = run[0] as Entry;
    return {
      table,
      keySize: row.key.length,
      columns,
      data: run.reduce((writer, entry) => writer.row(entry.row), new Writer()).bytes,
      edits: run.flatMap(({ edits }, i) => edits?.messages.map((edit) => ({ ...edit, row: i })) ?? []),
    };
  });
}

/** A run of an upload, with each row's stored key and its entry in the queue. That is missing if it was dismissed meanwhile. */
export interface SentRun {
  table: StoredTable;
  columns: string[];
  rows: { row: PackedRow; key: Value; unsent: Unsent | undefined }[];
}

export async function readSent(session: Session, state: State, upload: Upload): Promise<SentRun[]> {
  const runs: SentRun[] = [];
  for (const run of upload.rows) {
    const table = findNamed(state.tables, run.table) as StoredTable;
    const rows = new Reader(run.data).rows(run);
    const keys = await storedKeys(
      session,
      table,
      rows.map((row) => row.key),
    );
    const queued = await findUnsent(session, table.name, keys);
    const withEntry = (row: PackedRow, i: number) => {
      const unsent = row.kind < Kind.want ? queued.get(quoteValue(keys[i] as Value)) : undefined;
      return { row, key: keys[i] as Value, unsent: unsent?.frozenMarks.size ? unsent : undefined };
    };
    runs.push({ table, columns: run.columns, rows: rows.map(withEntry) });
  }
  return runs;
}

/**
 * Takes the frozen upload back, so that its rows go in others, and returns them. If the server has applied it after all,
 * it will notice, and make the device start over.
 */
export async function thaw(session: Session, state: State): Promise<SentRun[]> {
  const upload = await readUpload(session);
  if (!upload) return [];
  await session.run(sql.clearUpload);
  const runs = await readSent(session, state, upload);
  for (const { table, rows } of runs) {
    const asked = rows.filter(({ row }) => row.kind >= Kind.want);
    await session.each(
      sql.want,
      asked.map(({ key, row }) => [table.name, key, Number(row.kind === Kind.dismiss), null]),
    );
  }
  if (upload.schema) {
    const refetched = upload.schema.tables.flatMap((table, id) => (table.refetch ? [id] : []));
    await writeState(session, state, { undescribed: [...refetched, ...(state.undescribed ?? [])] });
  }
  return runs;
}

/**
 * Is for an upload that the gateway cannot take as a whole. It thaws that, and returns the size for the next one to try.
 * If it had just one write, it sets that row apart, and any size will do. If it had none, it returns 0.
 */
export async function split(session: Session, state: State, why: Pick<Refusal, 'reason' | 'message'>): Promise<number> {
  const writes = (await thaw(session, state)).flatMap(({ columns, rows }) =>
    rows.flatMap(({ row, unsent }) => (unsent ? [{ unsent, columns, row }] : [])),
  );
  const [only, second] = writes;
  if (!only || second) return writes.reduce((sum, write) => sum + sizeOf(write.unsent.table, write), 0) / 4;
  // A row that has been written again since may pass as it is now.
  if (isUnchanged(only.unsent)) await setApart(session, only, why);
  return Number.POSITIVE_INFINITY;
}
