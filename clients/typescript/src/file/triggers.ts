import { SyncgateError } from '../errors.js';
import * as sql from '../gen/sql.js';
import type { Session } from '../sql/session.js';
import { fill, fold, joinNested, quoteName, quoteValue } from '../sql/text.js';
import {
  cellPositions,
  columnAt,
  keyColumns,
  mergingPositions,
  type StoredColumn,
  type StoredTable,
  storedKeySQL,
} from './table.js';

const purposes = ['before_insert', 'insert', 'before_update', 'update', 'delete', 'before_key', 'key'] as const;

function purposesOf(table: StoredTable): (typeof purposes)[number][] {
  return purposes.filter((purpose) => purpose !== 'before_update' || mergingPositions(table).length > 0);
}

function triggerName(id: number, purpose: string): string {
  return `syncgate_${id}_${purpose}`;
}

/** `id` is the table's position among the file's. */
export async function dropTriggers(session: Session, id: number): Promise<void> {
  for (const purpose of purposes) await session.run(`DROP TRIGGER IF EXISTS ${triggerName(id, purpose)}`);
}

export async function createTriggers(session: Session, id: number, table: StoredTable): Promise<void> {
  const key = keyColumns(table);
  const about = (template: string) => (column: StoredColumn) => fill(template, { column: quoteName(column.name) });
  const isChanged = about(sql.isChanged);
  const marks = (markOf: (position: number) => string) => {
    const each = cellPositions(table).map(
      (position) => `iif(${isChanged(columnAt(table, position))}, ${markOf(position)}, '')`,
    );
    return joinNested(each, '||', "''");
  };
  const updateMarks = marks((position) => `' ${position}'`);
  const replaceMarks = marks((position) => {
    const { name, serverDefault } = columnAt(table, position);
    return serverDefault ? `iif(NEW.${quoteName(name)} IS NULL, ' ?', ' ${position}')` : `' ${position}'`;
  });
  const nullMarks = cellPositions(table)
    .filter((position) => columnAt(table, position).serverDefault)
    .map((position) => `iif(NEW.${quoteName(columnAt(table, position).name)} IS NULL, ' ${position}', '')`);
  const requireKey = fill(sql.requireKey, {
    message: quoteValue(
      `a row of ${table.name} needs a value for its key (${key.map(({ name }) => name).join(', ')}), which cannot wait for the server's default`,
    ),
    keyHasNull: key.map(({ name }) => `NEW.${quoteName(name)} IS NULL`).join(' OR '),
  });
  const parts = {
    table: quoteName(table.name),
    name: quoteValue(table.name),
    oldKey: storedKeySQL(table, 'OLD'),
    newKey: storedKeySQL(table, 'NEW'),
    sameKey: key.map(({ name }) => `OLD.${quoteName(name)} = NEW.${quoteName(name)}`).join(' AND '),
    keyHasNul: key.map(about(sql.hasNul)).join(' OR '),
    joinedMarks: sql.joinedMarks,
  };
  const keyChanged = `(${key.map(isChanged).join(' OR ')})`;
  const ofKey = `UPDATE OF ${key.map(({ name }) => quoteName(name)).join(', ')}`;
  const merging = mergingPositions(table);
  const mergingNames = merging.map((position) => quoteName(columnAt(table, position).name));
  const forMerging = (template: string, source = '') =>
    merging.map((position, i) => {
      const cell = {
        position: `${position}`,
        column: `${mergingNames[i]}`,
        isChanged: isChanged(columnAt(table, position)),
      };
      return fill(template, { ...parts, ...cell, source });
    });
  const noteInsert = [fill(sql.noteInsert, parts), ...forMerging(sql.noteFirstValue)].join(';\n');
  const noteDelete = fill(sql.noteDelete, parts);
  const noteReplaced = forMerging(sql.noteEdit, fill(sql.fromReplacedRow, parts));
  const noteReplacing = (marks: string) => `${requireKey};\n${fill(sql.noteReplacing, { ...parts, marks })}`;
  const keepNulls = fill(sql.keepNulls, { ...parts, marks: joinNested(nullMarks, '||', "''") });
  const triggers: Record<(typeof purposes)[number], [event: string, condition: string, body: string]> = {
    before_insert: ['BEFORE INSERT', 'true', [noteReplacing(replaceMarks), ...noteReplaced].join(';\n')],
    insert: ['AFTER INSERT', 'true', noteInsert],
    before_update: [
      `BEFORE UPDATE OF ${mergingNames.join(', ')}`,
      `NOT ${keyChanged}`,
      forMerging(sql.noteEdit, 'WHERE').join(';\n'),
    ],
    update: ['AFTER UPDATE', `NOT ${keyChanged}`, fill(sql.noteUpdate, { ...parts, marks: updateMarks })],
    delete: ['AFTER DELETE', 'true', noteDelete],
    // A change of key is a delete and an insert. With OR REPLACE, it can also take the place of another row.
    before_key: [`BEFORE ${ofKey}`, keyChanged, noteReplacing("' - *'")],
    key: [`AFTER ${ofKey}`, keyChanged, [noteDelete, noteInsert, keepNulls].join(';\n')],
  };
  for (const purpose of purposesOf(table)) {
    const [event, condition, body] = triggers[purpose];
    await session.run(
      fill(sql.createTrigger, { trigger: triggerName(id, purpose), table: parts.table, event, condition, body }),
    );
  }
  if (merging.length > 0) {
    const values = { previous: sql.previousEdit, old: 'CAST(value AS BLOB)', new: 'CAST(NEW.value AS BLOB)' };
    await session.run(fill(sql.createEditsTrigger, values));
  }
}

/** Throws if one of the client's tables is gone, or a synced one has lost a trigger or a column. Writes would then go unnoticed. */
export async function checkCapture(
  session: Session,
  tables: StoredTable[],
  code: 'damaged_file' | 'schema_conflict',
): Promise<void> {
  const present = (await session.all<[string]>(sql.ownTables)).flat();
  for (const [, name] of sql.createFile.matchAll(/CREATE (?:TABLE|VIEW) (\w+)/g)) {
    if (present.includes(name as string)) continue;
    throw new SyncgateError(
      code,
      code === 'damaged_file'
        ? `another program has dropped ${name}; copy out what is unsent, and sync into a new file`
        : `${name} is syncgate's own, and cannot be dropped or renamed; use db.erase() to remove everything`,
    );
  }
  const triggers = new Map(await session.all<[string, string]>(sql.ownTriggers));
  for (const [id, table] of tables.entries()) {
    const columns = new Set((await session.all<[string]>(sql.columnsOf, table.name)).map(([name]) => fold(name)));
    const hasTriggers = purposesOf(table).every(
      (purpose) => fold(triggers.get(triggerName(id, purpose)) ?? '') === fold(table.name),
    );
    if (hasTriggers && table.columns.every(({ name }) => columns.has(fold(name)))) continue;
    throw new SyncgateError(
      code,
      code === 'damaged_file'
        ? `another program has dropped or altered the synced table ${table.name} or its triggers; run \`syncgate replica --repair\` on the file, or copy out what it wrote and sync into a new one`
        : `the synced table ${table.name} cannot be dropped, renamed or lose a column or one of syncgate's triggers; change it on the server`,
    );
  }
}
