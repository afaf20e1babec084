import type { Value } from '../driver.js';
import { closedError, SyncgateError } from '../errors.js';
import * as sql from '../gen/sql.js';
import type { Session } from '../sql/session.js';
import { sameValue } from '../sql/text.js';
import type { StoredTable } from './table.js';

const applicationID = 1398361671;
const format = 1;

/** The table syncgate_state. A name that it lacks counts as null. */
export interface State {
  format: number;
  file_id: Uint8Array;
  site_id: Uint8Array;
  /** The site id from before the device started over, until its refused rows have been carried over. */
  former_site_id: Uint8Array | null;
  /** Whom the file belongs to, from its first contact with a gateway on. */
  subject: string | null;
  database_id: string | null;
  /** Until then: the `sub` of its first token, as JSON. */
  first_user: string | null;
  cursor: string | null;
  upload_number: number | null;
  tables: StoredTable[];
  /** Set while the server has yet to be told of the tables. It has the positions of those to fetch again. */
  undescribed: number[] | null;
  /** The digest of the server's schema, if the file has followed that. */
  schema_digest: string | null;
  /** Set while the device starts over: 1 to remove the rows that it is not sent, and 2 to set them aside as well. */
  sweep: number | null;
  /** 1 from then, or from a dismissal, until every merging cell has had the server's value. */
  has_old_bases: number | null;
  /** An encoded syncgate.v1.Subset, unless the file holds everything. */
  subset: Uint8Array | null;
  /** 1 from a change of the subset until the server has sent all that follows from it. */
  subset_is_new: number | null;
  /** In milliseconds since 1970. */
  synced_at: number | null;
}

const jsonNames = ['tables', 'undescribed'];

export async function readState(session: Session): Promise<State> {
  const rows = await session.all<[string, Value]>(sql.readState);
  const values = rows.map(([name, value]) => [name, jsonNames.includes(name) ? JSON.parse(String(value)) : value]);
  const state: State = { tables: [], ...Object.fromEntries(values) };
  if (session.fileID && !sameValue(session.fileID, state.file_id)) throw closedError();
  checkFormat(state.format);
  return state;
}

/** Changes both the file and `state`. */
export async function writeState(session: Session, state: State, changes: Partial<State>): Promise<void> {
  Object.assign(state, changes);
  const rows = Object.entries(changes).map(([name, value]) => [
    name,
    jsonNames.includes(name) ? JSON.stringify(value) : (value as Value),
  ]);
  await session.each(sql.writeState, rows);
}

/** Throws unless the file is ours or empty, and returns whether it is empty. It changes nothing. */
export async function checkFile(session: Session): Promise<boolean> {
  const [id, objects] = await session.one<[number, number]>(sql.inspectFile);
  if (id === 0 && objects === 0) return true;
  if (id !== applicationID) {
    throw new SyncgateError(
      'foreign_file',
      'the file is a SQLite database that syncgate did not create; choose another name',
    );
  }
  checkFormat((await session.all<[string, Value]>(sql.readState)).find(([name]) => name === 'format')?.[1]);
  return false;
}

function checkFormat(found: unknown): void {
  if (found !== format) {
    throw new SyncgateError(
      'newer_file',
      `the file has format ${found}, and this release of @syncgate/client reads format ${format}; upgrade the app`,
    );
  }
}

/** Runs `work` without capturing its writes. It must be inside a transaction, whose rollback also ends the pause. */
export async function withoutCapture<T>(session: Session, work: () => Promise<T>): Promise<T> {
  await session.run(sql.pauseCapture, [1]);
  await session.run(sql.clearReplacing);
  const result = await work();
  await session.run(sql.pauseCapture, [0]);
  return result;
}

export async function newID(session: Session): Promise<Uint8Array> {
  return (await session.one<[Uint8Array]>(sql.newID))[0];
}
