import { SyncgateError } from '../errors.js';
import * as sql from '../gen/sql.js';
import { encodeRow } from '../packed.js';
import type { ColumnSchema, Schema, TableSchema } from '../schema.js';
import type { Session } from '../sql/session.js';
import { fill, fold, quoteName } from '../sql/text.js';
import { startOver } from '../sync/start-over.js';
import { thaw } from '../sync/upload.js';
import { columnSQL, createTable, rebuildTable } from './ddl.js';
import { noteLastValues, startRecording } from './edits.js';
import { addRefusals } from './reports.js';
import { checkFile, readState, type State, withoutCapture, writeState } from './state.js';
import { columnAt, findNamed, mergingPositions, positionsOf, type StoredColumn, type StoredTable } from './table.js';
import { checkCapture, createTriggers, dropTriggers } from './triggers.js';
import { formatMarks, readUnsent, readWrites } from './unsent.js';

/** The client's tables that describe rows by their present key, and those that only report on them. */
const rowRecords = [
  'syncgate_unsent',
  'syncgate_edits',
  'syncgate_clocks',
  'syncgate_sent',
  'syncgate_wanted',
  'syncgate_seen',
];
const reports = ['syncgate_refusals', 'syncgate_conflicts', 'syncgate_set_aside'];

/** Creates the client's own tables in an empty file, checks any other, and brings it to a schema. */
export async function prepareFile(session: Session, schema: Schema | undefined): Promise<void> {
  if (await checkFile(session)) await session.script(sql.createFile);
  const state = await readState(session);
  await checkCapture(session, state.tables, 'damaged_file');
  const [clash] = schema ? await migrate(session, state, schema) : [];
  if (clash) throw clash;
}

/**
 * Adds, renames and retypes what a schema asks for. It drops nothing: what an older app does not know of stays, and goes
 * on syncing. It skips a table whose name, or whose new column's name, the app has used itself, and returns those errors.
 * Foreign keys must be off.
 */
export async function migrate(session: Session, state: State, schema: Schema): Promise<SyncgateError[]> {
  const clashes: SyncgateError[] = [];
  const tables = [...state.tables];
  const refetched = new Set(state.undescribed);
  const match = matcher(tables, schema.tables);
  for (const [rank, wanted] of schema.tables.entries()) {
    const before = match(wanted);
    const after = mergeTable(before, wanted, rank);
    if (JSON.stringify(before) === JSON.stringify(after)) continue;
    const clash = await findClash(session, before, after);
    if (clash) {
      clashes.push(
        new SyncgateError(
          'schema_conflict',
          `${clash}, and syncgate never takes one over; rename or drop the app's own`,
        ),
      );
      continue;
    }
    const id = before ? tables.indexOf(before) : tables.length;
    await withoutCapture(session, async () => {
      await dropTriggers(session, id);
      if (!before) await createTable(session, after.name, after);
      if (!before || (await alterTable(session, state, before, after))) refetched.add(id);
      const added = mergingPositions(after).filter((position) => before && !before.columns[position]?.merges);
      await startRecording(session, after, added);
      for (const index of after.indexes) {
        const columns = index.map((position) => quoteName(columnAt(after, position).name)).join(', ');
        await session.run(
          `CREATE INDEX IF NOT EXISTS syncgate_${id}_on_${index.join('_')} ON ${quoteName(after.name)} (${columns})`,
        );
      }
      await createTriggers(session, id, after);
    });
    tables[id] = after;
    await writeState(session, state, {
      tables,
      undescribed: [...new Set([...refetched, ...(state.undescribed ?? [])])],
      schema_digest: null,
    });
    session.touch('all');
  }
  return clashes;
}

type Named = { name: string; otherNames: string[] };
type Wanted = { name: string; formerNames?: readonly string[] };

/**
 * Returns a function that finds what the file has for a table or a column of the schema: under its name, or else under
 * another which nothing in the schema has taken.
 */
function matcher<T extends Named>(stored: T[], all: readonly Wanted[]): (wanted: Wanted) => T | undefined {
  const byName = new Map(stored.map((one) => [fold(one.name), one]));
  const taken = new Set(all.map(({ name }) => fold(name)));
  let free = stored.filter((one) => !taken.has(fold(one.name)));
  return ({ name, formerNames = [] }) => {
    const found = byName.get(fold(name)) ?? [name, ...formerNames].map((other) => findNamed(free, other)).find(Boolean);
    free = free.filter((one) => one !== found);
    return found;
  };
}

function otherNames(before: Named | undefined, wanted: Wanted): string[] {
  const names = new Set([...(before ? [...before.otherNames, before.name] : []), ...(wanted.formerNames ?? [])]);
  return [...names].filter((name) => name !== wanted.name).sort();
}

/** Returns the table that has all of the schema's columns and indexes, and those that the file had. */
function mergeTable(before: StoredTable | undefined, wanted: TableSchema, rank: number): StoredTable {
  const columns: StoredColumn[] = before?.columns.map((column) => ({ ...column, retired: true })) ?? [];
  const key: number[] = [];
  const match = matcher(columns, wanted.columns);
  for (const column of wanted.columns) {
    const known = match(column);
    const position = known ? columns.indexOf(known) : columns.length;
    columns[position] = storedColumn(known, column);
    if (column.key) key.push(position);
  }
  const table = {
    name: wanted.name,
    otherNames: otherNames(before, wanted),
    rank,
    columns,
    key,
    indexes: [...(before?.indexes ?? [])],
  };
  for (const index of (wanted.indexes ?? []).map((names) => positionsOf(table, [...names]))) {
    const isCovered = [key, ...table.indexes].some((other) => `${other},`.startsWith(`${index},`));
    if (!isCovered) table.indexes.push(index);
  }
  return table;
}

function storedColumn(before: StoredColumn | undefined, wanted: ColumnSchema): StoredColumn {
  return {
    name: wanted.name,
    otherNames: otherNames(before, wanted),
    type: wanted.type,
    default: wanted.default,
    serverDefault: wanted.serverDefault || undefined,
    randomUUID: wanted.randomUUID || undefined,
    merges: before?.merges || !!wanted.merge || undefined,
  };
}

async function findClash(
  session: Session,
  before: StoredTable | undefined,
  after: StoredTable,
): Promise<string | undefined> {
  if (fold(before?.name ?? '') !== fold(after.name)) {
    const [found] = await session.all<[string]>(sql.findObject, after.name);
    if (found) return `the synced table ${after.name} has the name of a local ${found[0]}`;
  }
  const isSynced = (name: string) => before?.columns.some((column) => fold(column.name) === name);
  const existing = before ? await session.all<[string]>(sql.columnsOf, before.name) : [];
  const local = existing.map(([name]) => fold(name)).filter((name) => !isSynced(name));
  const column = after.columns.find(({ name }) => local.includes(fold(name)));
  return column && `the synced column ${after.name}.${column.name} has the name of a local column`;
}

/** Returns whether the table's rows must be fetched again. */
async function alterTable(session: Session, state: State, before: StoredTable, after: StoredTable): Promise<boolean> {
  const hasNewKey = `${before.key}` !== `${after.key}`;
  const hasNewType = before.columns.some((column, position) => column.type !== columnAt(after, position).type);
  if (hasNewKey) await refuseUnsent(session, state, before);
  else if (hasNewType) await saveUnsent(session, state, before);

  const table = quoteName(after.name);
  if (before.name !== after.name) {
    if (fold(before.name) !== fold(after.name))
      await session.run(`ALTER TABLE ${quoteName(before.name)} RENAME TO ${table}`);
    for (const records of [...rowRecords, ...reports])
      await session.run(fill(sql.renameRecords, { records }), [after.name, before.name]);
  }
  let mustRebuild = hasNewKey;
  for (const [position, column] of after.columns.entries()) {
    const old = before.columns[position];
    if (!old) await session.run(`ALTER TABLE ${table} ADD ${columnSQL({ ...column, randomUUID: false }, false)}`);
    else if (old.name !== column.name)
      await session.run(`ALTER TABLE ${table} RENAME ${quoteName(old.name)} TO ${quoteName(column.name)}`);
    mustRebuild ||= !!old && columnSQL({ ...old, name: column.name }, false) !== columnSQL(column, false);
  }
  if (mustRebuild) await rebuildTable(session, after);
  return hasNewType || after.columns.length > before.columns.length;
}

/** Copies the unsent cells of a table, because the new type of a column may change them, as INTEGER does '007'. */
async function saveUnsent(session: Session, state: State, table: StoredTable): Promise<void> {
  const rows = await readUnsent(session, sql.ofTable, table.name);
  if (rows.length > 0) await thaw(session, state);
  await session.run(sql.dropUnmarkedEdits);
  await noteLastValues(session, table, rows);
  await session.run(sql.freezeEditsOfTable, [table.name]);
  for (const unsent of rows) {
    for (const { columns, row } of await readWrites(session, table, [unsent])) {
      await session.run(sql.saveCells, [encodeRow(table.name, columns, row), formatMarks(unsent.marks), unsent.id]);
    }
  }
}

/** Is for a table that gets another key. No write under the old one can be sent, so each is kept as a rejection. */
async function refuseUnsent(session: Session, state: State, table: StoredTable): Promise<void> {
  await startOver(session, state, { serverRestored: false, acknowledged: undefined });
  const why = {
    reason: 'invalid_value',
    message: "the table's key has changed since this write",
    willRetry: false,
  } as const;
  await session.run(sql.finalizeRefusals, [table.name]);
  for (const unsent of await readUnsent(session, sql.ofTable, table.name)) {
    const writes = await readWrites(session, table, [unsent]);
    await addRefusals(
      session,
      table.name,
      writes.map(({ columns, row }) => ({ key: unsent.key, columns, row, ...why })),
    );
  }
  for (const records of rowRecords) await session.run(fill(sql.deleteRecords, { records }), [table.name]);
}
