import { SyncgateError } from './errors.js';
import type { Table } from './gen/syncgate/v1/sync_pb.js';
import { fold } from './sql/text.js';

/** The synced tables of an app. `syncgate schema --lang ts` writes one, and `--lang json` the same as JSON. */
export interface Schema {
  /** Parents come before their children. */
  readonly tables: readonly TableSchema[];
}

export interface TableSchema {
  readonly name: string;
  /** A file that has the table under one of these names renames it. */
  readonly formerNames?: readonly string[];
  readonly columns: readonly ColumnSchema[];
  readonly indexes?: readonly (readonly string[])[];
}

export interface ColumnSchema {
  readonly name: string;
  readonly formerNames?: readonly string[];
  readonly type: 'INTEGER' | 'REAL' | 'TEXT' | 'BLOB' | (string & {});
  /** Set for each column of the primary key. They must be in the server's order. */
  readonly key?: boolean;
  /** A constant default, as a SQLite literal such as `0` or `'new'`. */
  readonly default?: string;
  /** The server fills the column in if an insert leaves it NULL. */
  readonly serverDefault?: boolean;
  /** A key column gets a random uuid if an insert leaves it out. */
  readonly randomUUID?: boolean;
  /** How the server merges concurrent edits. Without it, one of them wins. */
  readonly merge?: 'counter' | 'text' | 'json' | 'set' | 'latest' | (string & {});
}

const maxTables = 2000;
const maxColumns = 1600;
const maxNameBytes = 255;
const literal = /^(NULL|-?\d+(\.\d+)?(e[+-]?\d+)?|'[^'\0]*(''[^'\0]*)*'|x'([0-9a-f]{2})*')$/i;

/** Whether a table's name is one that the file uses itself. */
export function isReserved(name: string): boolean {
  return /^(syncgate|sqlite)_/i.test(name);
}

/** Throws unless a schema is well formed. Its names, types and defaults become SQL, so nothing else may pass. */
export function checkSchema(schema: Schema): void {
  const fail = (problem: string): never => {
    throw new SyncgateError(
      'invalid_argument',
      `the schema ${problem}; write it again with: syncgate schema --lang ts`,
    );
  };
  const checkNames = (
    named: readonly { name: string; formerNames?: readonly string[] }[],
    what: string,
    most: number,
  ) => {
    if (!Array.isArray(named) || named.length > most) fail(`needs a list of at most ${most} ${what}`);
    const seen = new Set<string>();
    for (const entry of named) {
      const name: unknown = entry?.name;
      const isValid =
        typeof name === 'string' && /^[^\0]+$/.test(name) && new TextEncoder().encode(name).length <= maxNameBytes;
      if (!isValid || seen.has(fold(name)))
        fail(`has the bad or repeated name ${JSON.stringify(name)} among its ${what}`);
      if (!isListOfText(entry.formerNames ?? [])) fail(`has formerNames of ${name} that are no list of names`);
      seen.add(fold(entry.name));
    }
  };
  checkNames(schema?.tables, 'tables', maxTables);
  for (const { name, columns, indexes = [] } of schema.tables) {
    checkNames(columns, `columns of ${name}`, maxColumns);
    if (isReserved(name)) fail(`has the table ${name}, and names that start like that are reserved`);
    if (!columns.some((column) => column.key)) fail(`gives ${name} no key`);
    for (const column of columns) {
      if (!['INTEGER', 'REAL', 'TEXT', 'BLOB'].includes(column.type))
        fail(`gives ${name}.${column.name} an unknown type`);
      if ([column.key, column.serverDefault, column.randomUUID].some((flag) => typeof (flag ?? false) !== 'boolean'))
        fail(`gives ${name}.${column.name} a flag that is neither true nor false`);
      if (typeof (column.merge ?? '') !== 'string') fail(`gives ${name}.${column.name} a merge that is no kind's name`);
      if (column.default !== undefined && !literal.test(column.default)) {
        fail(`gives ${name}.${column.name} a default that is no SQLite literal`);
      }
    }
    const isIndex = (index: unknown) =>
      isListOfText(index) && index.length > 0 && index.every((part) => columns.some((column) => column.name === part));
    if (!Array.isArray(indexes) || !indexes.every(isIndex))
      fail(`has an index of ${name} that is no list of its columns`);
  }
}

function isListOfText(list: unknown): list is string[] {
  return Array.isArray(list) && list.every((item) => typeof item === 'string');
}

/** Returns the schema of a file that follows the server. It is the one that `syncgate schema` writes. */
export function schemaOf(tables: Table[]): Schema {
  return {
    tables: tables
      .filter((table) => !isReserved(table.name))
      .map((table) => ({
        name: table.name,
        formerNames: table.formerNames,
        indexes: [...table.indexes, ...table.foreignKeys].map((index) => index.columns),
        columns: table.columns.map((column) => {
          const isConstant = literal.test(column.sqliteDefault);
          return {
            name: column.name,
            formerNames: column.formerNames,
            type: column.sqliteType,
            key: column.primaryKey,
            default: isConstant ? column.sqliteDefault : undefined,
            serverDefault: !column.primaryKey && !isConstant && (column.serverDefault || column.sqliteDefault !== ''),
            randomUUID: column.primaryKey && column.randomUuid,
            merge: column.merge,
          };
        }),
      })),
  };
}
