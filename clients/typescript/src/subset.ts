// Turns an app's subset into the message that the file keeps. Only the gateway can check its names and values.

import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { SyncgateError } from './errors.js';
import { readState, type State, writeState } from './file/state.js';
import { Operator, type Subset as SubsetMessage, SubsetSchema, ValueSchema } from './gen/syncgate/v1/sync_pb.js';
import type { Session } from './sql/session.js';
import { toValue } from './sql/statements.js';
import { sameValue } from './sql/text.js';

/** The gateway has the same limit. Checking it here keeps a huge subset from failing the requests that carry writes. */
const maxBytes = 100_000;

const operators = new Map([
  ['gt', Operator.GT],
  ['gte', Operator.GTE],
  ['lt', Operator.LT],
  ['lte', Operator.LTE],
  ['ne', Operator.NE],
]);

function invalid(problem: string): SyncgateError {
  return new SyncgateError('invalid_argument', `the subset ${problem}`);
}

const quote = (name: string) => JSON.stringify(name.slice(0, 100));

/** Tells an object of named parts from a value, such as a Date, and from a Map, whose entries would go unread. */
function isPlain(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Returns null for a subset that is everything. It throws for one of the wrong form. */
export function encodeSubset(subset: unknown): Uint8Array | null {
  if (!isPlain(subset)) throw invalid('must be an object with an entry for each table to narrow; {} is everything');
  const message = create(SubsetSchema, {
    tables: Object.fromEntries(Object.entries(subset).map(([table, part]) => [table, tableMessage(table, part)])),
  });
  const bytes = toBinary(SubsetSchema, message);
  if (bytes.length > maxBytes)
    throw invalid(`takes ${bytes.length} bytes, and the limit is ${maxBytes}; use fewer or shorter values`);
  return bytes.length > 0 ? bytes : null;
}

function tableMessage(table: string, part: unknown) {
  if (typeof part === 'boolean') return { none: !part };
  if (!isPlain(part)) throw invalid(`must have false, or an object of where, via and columns, for ${quote(table)}`);
  const { where = {}, via, columns, ...others } = part;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined)
    throw invalid(`has the unknown part ${quote(unknown)} for ${quote(table)}; use where, via or columns`);
  if (!isPlain(where)) throw invalid(`must have an object, by column, as the where of ${quote(table)}`);
  if (via !== undefined && (typeof via !== 'string' || !via))
    throw invalid(`must have a column's name as the via of ${quote(table)}`);
  if (columns !== undefined && !(Array.isArray(columns) && columns.every((name) => typeof name === 'string')))
    throw invalid(`must have a list of names as the columns of ${quote(table)}`);
  return {
    where: Object.entries(where).flatMap(([column, test]) => conditions(table, column, test)),
    via,
    columns: columns && { names: columns },
  };
}

function conditions(table: string, column: string, test: unknown) {
  const place = `${quote(column)} of ${quote(table)}`;
  const condition = (operator: Operator, given: unknown) => ({
    column,
    operator,
    values: Array.from(Array.isArray(given) ? given : [given], (value) => valueMessage(place, value)),
  });
  if (!isPlain(test)) return [condition(Operator.EQ, test)];
  if (Object.keys(test).length === 0) throw invalid(`has no operator for ${place}; use gt, gte, lt, lte or ne`);
  return Object.entries(test).map(([name, given]) => {
    const operator = operators.get(name);
    if (!operator) throw invalid(`has the unknown operator ${quote(name)} for ${place}; use gt, gte, lt, lte or ne`);
    return condition(operator, given);
  });
}

function valueMessage(place: string, given: unknown) {
  const value = toValue(given, `the subset's value for ${place}`);
  if (value === null) return create(ValueSchema);
  if (typeof value === 'string') return create(ValueSchema, { kind: { case: 'text', value } });
  if (value instanceof Uint8Array) return create(ValueSchema, { kind: { case: 'blob', value } });
  if (typeof value === 'bigint' || Number.isSafeInteger(value))
    return create(ValueSchema, { kind: { case: 'integer', value: BigInt(value) } });
  return create(ValueSchema, { kind: { case: 'real', value } });
}

/** Gives the file a subset, and returns whether that is a change. */
export async function storeSubset(session: Session, subset: Uint8Array | null): Promise<boolean> {
  const state = await readState(session);
  if (sameValue(state.subset ?? null, subset)) return false;
  await writeState(session, state, { subset, subset_is_new: 1 });
  // As after a write, this wakes whichever tab syncs.
  session.touch(['syncgate_unsent']);
  return true;
}

export function subsetOf({ subset }: State): SubsetMessage | undefined {
  return subset ? fromBinary(SubsetSchema, subset) : undefined;
}
