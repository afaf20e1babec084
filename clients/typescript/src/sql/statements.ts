import { narrowInteger, type Value } from '../driver.js';
import { SyncgateError } from '../errors.js';
import type { Param, Params } from '../types.js';

/** One statement of the app's. Drivers differ in which kinds of parameter they take, so all of them have become `?`. */
export interface Statement {
  sql: string;
  /** The first word, in upper case. */
  verb: string;
  /** For each `?`, its position in a list of parameters, or its name in an object. */
  slots: (number | string)[];
}

const quoted = /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]/;
const comment = /--[^\n]*|\/\*[\s\S]*?(?:\*\/|$)/;
const parameterOrWord = /\?\d*|[:@]?[\w$\u0080-\uffff]+/;
const token = new RegExp(`${quoted.source}|(${comment.source}|\\s+)|${parameterOrWord.source}|[\\s\\S]`, 'g');

/** Replaces each parameter of a statement with what `replace` returns for it. */
export function replaceParameters(sql: string, replace: (parameter: string) => string): string {
  return sql.replace(token, (text) => (/^(\?|[:@$].)/.test(text) ? replace(text) : text));
}

/** Splits a script. Some drivers would run its first statement, and drop the others in silence. */
export function splitStatements(script: string): Statement[] {
  const statements: Statement[] = [];
  let start = 0;
  // The first three and the last two tokens, which is enough to find the end of a trigger.
  let first: string[] = [];
  let last: string[] = [];
  const finish = (end: number) => {
    if (first[0]) statements.push(parse(script.slice(start, end), first[0]));
    [first, last] = [[], []];
  };
  for (const { 0: text, 1: blank, index } of script.matchAll(token)) {
    if (blank) continue;
    const isInTrigger = /^CREATE (TEMP\w* )?TRIGGER\b/.test(first.join(' ')) && last.join('') !== ';END';
    if (text === ';' && !isInTrigger) {
      finish(index);
      continue;
    }
    const word = text.slice(0, 12).toUpperCase();
    if (first.length === 0) start = index;
    if (first.length < 3) first.push(word);
    last = [last[1] ?? '', word];
  }
  finish(script.length);
  return statements;
}

/** Returns each column and constraint of a CREATE TABLE as it was written. No pragma has a column's checks or expression. */
export function splitDefinitions(createTable: string): string[] {
  const definitions = [''];
  let depth = 0;
  for (const [text, blank] of createTable.matchAll(token)) {
    if (text === ')') depth--;
    if (text === ',' && depth === 1) definitions.push('');
    else if (depth > 0) definitions[definitions.length - 1] += blank ? ' ' : text;
    if (text === '(') depth++;
  }
  return definitions.map((definition) => definition.trim());
}

function parse(text: string, verb: string): Statement {
  const slots: Statement['slots'] = [];
  let count = 0;
  const sql = replaceParameters(text, (parameter) => {
    const position = parameter === '?' ? count + 1 : Number(/^\?(\d+)/.exec(parameter)?.[1]);
    count = Math.max(count, position || 0);
    slots.push(Number.isNaN(position) ? parameter.slice(1) : position - 1);
    return '?';
  });
  return { sql, verb, slots };
}

/** Returns the values for a statement's slots. A missing or surplus one is an error, since SQLite would store NULL. */
export function bind({ slots }: Statement, params: Params): Value[] {
  const isList = Array.isArray(params);
  if (typeof params !== 'object' || !params || slots.some((slot) => (typeof slot === 'number') !== isList)) {
    throw invalid('pass a list of values for parameters written as ?, or an object for those written as :name');
  }
  const needed = slots.reduce((most: number, slot) => Math.max(most, Number(slot) + 1), 0);
  if (isList && params.length !== needed) {
    throw invalid(`the statement has ${needed} parameters, and was given ${params.length} values`);
  }
  return slots.map((slot) =>
    toValue((params as Record<string, Param>)[slot], `parameter ${isList ? Number(slot) + 1 : slot}`),
  );
}

/** `name` says in an error which value is at fault. */
export function toValue(param: unknown, name: string): Value {
  if (param === null || typeof param === 'string') return param;
  if (typeof param === 'number' && !Number.isNaN(param)) return param;
  if (typeof param === 'boolean') return Number(param);
  if (typeof param === 'bigint' && BigInt.asIntN(64, param) === param) return narrowInteger(param);
  // Bytes are copied, because the statement may run after the caller has used its buffer for something else.
  if (param instanceof Uint8Array) return new Uint8Array(param);
  if (param instanceof ArrayBuffer) return new Uint8Array(param.slice(0));
  if (param instanceof Date && !Number.isNaN(param.getTime())) return param.toISOString();
  const isPrintable = param === undefined || typeof param === 'number' || typeof param === 'bigint';
  throw invalid(
    `${name} is ${isPrintable ? param : `of type ${typeof param}`}, which SQLite cannot store; pass null, ` +
      'text, a number, a 64-bit bigint, a boolean, a Date or a Uint8Array, and use JSON.stringify for anything else',
  );
}

function invalid(message: string): SyncgateError {
  return new SyncgateError('invalid_argument', message);
}
