import type { Value } from '../driver.js';

/** Quotes the name of a table or a column. */
export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Returns a value as SQLite's quote() writes it, except that a real may have other digits. */
export function quoteValue(value: Value): string {
  if (typeof value === 'string') return `'${value.replaceAll("'", "''")}'`;
  if (!(value instanceof Uint8Array)) return String(value ?? 'NULL');
  return `X'${Array.from(value, (byte) => byte.toString(16).padStart(2, '0').toUpperCase()).join('')}'`;
}

/** Returns the form in which SQLite compares names. It folds ASCII letters only. */
export function fold(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Fills in the {{names}} of a statement from clients/sql. It leaves those that it is not given. */
export function fill(template: string, parts: Record<string, string>): string {
  return template.replace(/{{(\w+)}}/g, (whole, name: string) => parts[name] ?? whole);
}

/** Joins expressions with an operator, in nested halves, because SQLite limits an expression to a depth of 1,000. */
export function joinNested(parts: readonly string[], operator: string, ifNone: string): string {
  if (parts.length <= 20) return parts.join(` ${operator} `) || ifNone;
  const halves = [parts.slice(0, parts.length >> 1), parts.slice(parts.length >> 1)];
  return halves.map((half) => `(${joinNested(half, operator, ifNone)})`).join(` ${operator} `);
}

export function sameValue(a: Value | undefined, b: Value | undefined): boolean {
  if (!(a instanceof Uint8Array && b instanceof Uint8Array)) return Object.is(a, b);
  return a.length === b.length && a.every((byte, i) => byte === b[i]);
}

export function sameRows(a: Value[][], b: Value[][]): boolean {
  return (
    a.length === b.length &&
    a.every((row, i) => row.length === b[i]?.length && row.every((value, j) => sameValue(value, b[i]?.[j])))
  );
}
