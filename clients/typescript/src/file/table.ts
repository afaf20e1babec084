import { narrowInteger, type Value } from '../driver.js';
import type { ColumnSchema } from '../schema.js';
import type { Session } from '../sql/session.js';
import { fold, quoteName, quoteValue } from '../sql/text.js';

/** A synced table as the file describes it. Tables and columns are only ever added, so their positions can name them. */
export interface StoredTable {
  name: string;
  /** Every other name that it has had, here or on the server. */
  otherNames: string[];
  /** Its place in the last schema that had it, where parents come before their children. */
  rank: number;
  columns: StoredColumn[];
  /** The positions of the key's columns, and of those of each index. */
  key: number[];
  indexes: number[][];
}

export interface StoredColumn extends Omit<ColumnSchema, 'formerNames' | 'key' | 'merge'> {
  otherNames: string[];
  /** Set once a schema or the server has said that the column's edits merge. */
  merges?: boolean;
  /** Set if the schema that the file was last opened with lacks the column. */
  retired?: boolean;
}

/** Finds a table or a column by its present name, or else by another that it has had. */
export function findNamed<T extends { name: string; otherNames: string[] }>(all: T[], name: string): T | undefined {
  const isWanted = (other: string) => fold(other) === fold(name);
  return (
    all.find((one) => one.name === name) ??
    all.find((one) => isWanted(one.name)) ??
    all.find((one) => one.otherNames.some(isWanted))
  );
}

export function keyColumns(table: StoredTable): StoredColumn[] {
  return table.key.map((position) => columnAt(table, position));
}

/** Returns the positions of the columns outside the key. */
export function cellPositions(table: StoredTable): number[] {
  return [...table.columns.keys()].filter((position) => !table.key.includes(position));
}

/** Returns the positions of the columns whose writes are recorded in syncgate_edits. */
export function mergingPositions(table: StoredTable): number[] {
  return cellPositions(table).filter((position) => columnAt(table, position).merges);
}

/** Returns the position of each named column, or -1 for one that the table lacks. */
export function positionsOf(table: StoredTable, names: string[]): number[] {
  return names.map((name) => table.columns.indexOf(findNamed(table.columns, name) as StoredColumn));
}

export function columnAt(table: StoredTable, position: number): StoredColumn {
  return table.columns[position] as StoredColumn;
}

/** Returns SQL for a row's key as the client's own tables have it. The plus keeps the column's affinity out of comparisons. */
export function storedKeySQL(table: StoredTable, row: string): string {
  const parts = keyColumns(table).map((column) => `${row}.${quoteName(column.name)}`);
  return parts.length === 1 ? `+${parts[0]}` : parts.map((part) => `quote(${part})`).join(" || ',' || ");
}

/** Returns the parts of a statement that names a table's row `t` in the client's own tables. */
export function tableParts(table: StoredTable): Record<string, string> {
  return { table: quoteName(table.name), name: quoteValue(table.name), key: storedKeySQL(table, 't') };
}

/** Returns SQL that matches the row `t` with the key in `given`, which starts at one of the columns of a VALUES list. */
export function sameKeySQL(table: StoredTable, firstColumn: number): string {
  return keyColumns(table)
    .map((column, i) => `t.${quoteName(column.name)} = given.column${firstColumn + i}`)
    .join(' AND ');
}

/** Returns keys as the client's own tables have them. */
export async function storedKeys(session: Session, table: StoredTable, keys: Value[][]): Promise<Value[]> {
  const types = keyColumns(table).map((column) => column.type);
  if (types.length === 1) return keys.map((key) => asStored(key[0] as Value, types[0]));
  const stored: Value[] = [];
  for (const key of keys) {
    const parts: string[] = [];
    for (const [i, given] of key.entries()) {
      const value = asStored(given, types[i]);
      // Only SQLite knows which digits it gives a real.
      const isReal = typeof value === 'number' && (types[i] === 'REAL' || !Number.isSafeInteger(value));
      parts.push(isReal ? (await session.one<[string]>('SELECT quote(CAST(? AS REAL))', value))[0] : quoteValue(value));
    }
    stored.push(parts.join(','));
  }
  return stored;
}

/** Converts a part of a key as its column's affinity does. A caller of the API may have spelled 7 as '7', or the reverse. */
function asStored(value: Value, type: string | undefined): Value {
  if (type === 'TEXT') return typeof value === 'number' || typeof value === 'bigint' ? String(value) : value;
  if (type === 'BLOB' || typeof value !== 'string' || !/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(value))
    return value;
  return type === 'INTEGER' && /^[+-]?\d+$/.test(value) ? narrowInteger(BigInt(value)) : Number(value);
}

/** Is the reverse of `storedKeys`, for one key. */
export function keyValues(table: StoredTable, stored: Value): Value[] {
  if (table.key.length === 1) return [stored];
  return Array.from(String(stored).matchAll(/X?'[^']*(?:''[^']*)*'|[^,]+/g), ([literal]) => {
    if (literal[0] === "'") return literal.slice(1, -1).replaceAll("''", "'");
    if (literal[0] === 'X')
      return Uint8Array.from(literal.slice(2, -1).match(/../g) ?? [], (hex) => Number.parseInt(hex, 16));
    return /^-?\d+$/.test(literal) ? narrowInteger(BigInt(literal)) : Number(literal.replace('Inf', 'Infinity'));
  });
}
