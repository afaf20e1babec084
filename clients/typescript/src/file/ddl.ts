import * as sql from '../gen/sql.js';
import type { Session } from '../sql/session.js';
import { splitDefinitions } from '../sql/statements.js';
import { fill, fold, quoteName } from '../sql/text.js';
import { keyColumns, type StoredColumn, type StoredTable } from './table.js';

/** Only the key has a constraint. The server judges all others, so that no page can trip over one. */
export function columnSQL(column: StoredColumn, isKey: boolean): string {
  // An INTEGER key would be the rowid, which SQLite makes up if an insert leaves it out. Two devices' rows would then merge.
  const type = isKey && column.type === 'INTEGER' ? 'INT' : column.type;
  const usual = column.randomUUID ? sql.randomUUID : column.default;
  return `${quoteName(column.name)} ${type}${isKey ? ' NOT NULL' : ''}${usual ? ` DEFAULT ${usual}` : ''}`;
}

export async function createTable(
  session: Session,
  name: string,
  table: StoredTable,
  localColumns: string[] = [],
): Promise<void> {
  const columns = table.columns.map((column, position) => columnSQL(column, table.key.includes(position)));
  const key = `PRIMARY KEY (${keyColumns(table)
    .map((column) => quoteName(column.name))
    .join(', ')})`;
  await session.run(`CREATE TABLE ${quoteName(name)} (\n  ${[...columns, ...localColumns, key].join(',\n  ')}\n)`);
}

/** Creates a table anew, for what ALTER TABLE cannot change. It keeps the rows, and the app's columns, indexes and triggers. */
export async function rebuildTable(session: Session, table: StoredTable): Promise<void> {
  const existing = await session.all<[name: string, hidden: number]>(sql.columnsOf, table.name);
  const [definition] = await session.one<[string]>(sql.definitionOf, table.name);
  const isLocal = existing.map(([name]) => !table.columns.some((column) => fold(column.name) === fold(name)));
  const localColumns = splitDefinitions(definition).filter((_, position) => isLocal[position]);
  const objects = await session.all<[string]>(sql.objectsOn, table.name);
  await createTable(session, 'syncgate_rebuilt', table, localColumns);
  const columns = existing.flatMap(([name, hidden]) => (hidden ? [] : quoteName(name))).join(', ');
  await session.script(fill(sql.replaceTable, { table: quoteName(table.name), columns }));
  for (const [definition] of objects) await session.run(definition);
}

/** Drops everything, which leaves what counts as a new file. It must be inside a transaction. */
export async function emptyFile(session: Session): Promise<void> {
  await session.run('PRAGMA defer_foreign_keys = ON');
  for (const [type, name] of await session.all<[string, string]>(sql.allObjects))
    await session.run(`DROP ${type} IF EXISTS ${quoteName(name)}`);
  await session.run('PRAGMA application_id = 0');
}
