import type { Value } from '../driver.js';
import * as sql from '../gen/sql.js';
import type { Session } from '../sql/session.js';
import { fill, quoteValue } from '../sql/text.js';

/** What the server's clocks of a row were when the device last heard. Uploads quote them, so that collisions show. */
export interface Clock {
  length: number;
  /** By the position of a column. One that is missing is 1. */
  versions: Record<number, number>;
}

export function clockOf(length: number | null, versions: string | null): Clock {
  return { length: length ?? 1, versions: versions ? JSON.parse(versions) : {} };
}

/** Returns the stored clocks among those of some keys, by `quoteValue` of the key. */
export async function readClocks(session: Session, table: string, keys: Value[]): Promise<Map<string, Clock>> {
  const rows = await session.each<[Value, number, string]>(sql.readClocks, keys, table);
  return new Map(rows.map(([key, length, versions]) => [quoteValue(key), clockOf(length, versions)]));
}

/** Stores clocks. One that is undefined, or all ones, takes no room. */
export async function writeClocks(
  session: Session,
  table: string,
  clocks: Iterable<[Value, Clock | undefined]>,
): Promise<void> {
  const [stored, removed]: [Value[][], Value[]] = [[], []];
  for (const [key, clock] of clocks) {
    const versions = JSON.stringify(clock?.versions ?? {}, (_, version) => (version === 1 ? undefined : version));
    if (clock && (clock.length !== 1 || versions !== '{}')) stored.push([table, key, clock.length, versions]);
    else removed.push(key);
  }
  await session.each(sql.writeClocks, stored);
  await deleteByKeys(session, 'syncgate_clocks', table, removed);
}

/** Deletes what one of the client's own tables has for some rows of a synced one. */
export async function deleteByKeys(session: Session, records: string, table: string, keys: Value[]): Promise<void> {
  await session.each(fill(sql.deleteByKeys, { records }), keys, table);
}
