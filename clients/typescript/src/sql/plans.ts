import { RecentlyUsed } from '../driver.js';
import { rootPages } from '../gen/sql.js';
import type { Changes } from '../platform.js';
import type { Session } from './session.js';
import { fold } from './text.js';

/** The tables that a statement uses, through views and triggers too. */
export interface Plan {
  reads: Changes;
  writes: Changes;
  changesSchema: boolean;
  /** What it writes itself, not counting its triggers. */
  targets: Changes;
}

/** Finds out what statements read and write, from the programs that SQLite compiles them to. */
export class Plans {
  readonly #known = new RecentlyUsed<Plan>();
  #tableAt: Map<number, string> | undefined;

  /** Must be called when the file's schema may have changed. */
  forget(): void {
    this.#known.clear();
    this.#tableAt = undefined;
  }

  async of(session: Session, sql: string, parameters: number): Promise<Plan> {
    const known = this.#known.get(sql);
    if (known) return known;
    // Reading the schema also makes SQLite notice another connection's change of it, which EXPLAIN alone does not.
    const tableAt = this.#tableAt ?? new Map(await session.all<[number, string]>(rootPages));
    this.#tableAt = tableAt;
    const [reads, writes] = [new Set<string | undefined>(), new Set<string | undefined>()];
    let [isWrite, changesSchema] = [false, false];
    const program = await session.run(`EXPLAIN ${sql}`, Array(parameters).fill(null));
    let targets: typeof writes | undefined;
    for (const [i, [address, opcode, p1, p2, p3]] of (
      program.rows as [number, string, number, number, number][]
    ).entries()) {
      // The programs of triggers follow the statement's own, and each counts from 0 again.
      if (address !== i) targets ??= new Set(writes);
      // A table that is virtual, or outside the main file, is unknown, and stands for all of them.
      if (opcode === 'OpenRead' || opcode === 'ReopenIdx') reads.add(p3 === 0 ? tableAt.get(p2) : undefined);
      else if (opcode === 'OpenWrite') writes.add(p3 === 0 ? tableAt.get(p2) : undefined);
      else if (opcode === 'Clear') writes.add(p2 === 0 ? tableAt.get(p1) : undefined);
      else if (opcode === 'VOpen') reads.add(undefined);
      else if (opcode === 'VUpdate') writes.add(undefined);
      isWrite ||= opcode === 'Transaction' && p2 !== 0;
      changesSchema ||= opcode === 'SetCookie';
    }
    if (changesSchema || (isWrite && writes.size === 0)) writes.add(undefined);
    const list = (tables: typeof reads): Changes =>
      tables.has(undefined) ? 'all' : [...tables].map((name) => fold(`${name}`));
    return this.#known.set(sql, {
      reads: list(reads),
      writes: list(writes),
      changesSchema,
      targets: list(targets ?? writes),
    });
  }
}

export function overlap(a: Changes, b: Changes): boolean {
  return a === 'all' || b === 'all' ? a.length > 0 && b.length > 0 : a.some((table) => b.includes(table));
}
