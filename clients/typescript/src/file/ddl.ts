import * as sql from '../gen/sql.js';
import type { Session } from '../sql/session.js';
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
  const existing = await session.all<[string, string, number, string | null]>(sql.columnsOf, table.name);
  const localColumns = existing
    .filter(([name]) => !table.columns.some((column) => fold(column.name) === fold(name)))
    .map(
      ([name, type, notNull, usual]) =>
        `${quoteName(name)} ${type}${notNull ? ' NOT NULL' : ''}${usual ? ` DEFAULT ${usual}` : ''}`,
    );
  const objects = await session.all<[string]>(sql.objectsOn, table.name);
  await createTable(session, 'syncgate_rebuilt', table, localColumns);
  const columns = existing.map(([name]) => quoteName(name)).join(', ');
  await session.script(fill(sql.replaceTable, { table: quoteName(table.name), columns }));
  for (const [definition] of objects) await session.run(definition);
}
