// Stores a reply: the outcomes of the upload, the page and the cursor, all in one transaction.

import { hasCode } from '../errors.js';
import { learnMerging } from '../file/edits.js';
import { readState, type State, withoutCapture, writeState } from '../file/state.js';
import { respellKeys } from '../file/unsent.js';
import * as sql from '../gen/sql.js';
import type { ExchangeResult, Upload } from '../gen/syncgate/v1/device_pb.js';
import type { Connection } from '../sql/connection.js';
import type { Session } from '../sql/session.js';
import { quoteName, sameValue } from '../sql/text.js';
import { settleUpload } from './outcomes.js';
import { PageWriter, RolledBack } from './page.js';
import { startOver, sweep } from './start-over.js';

/** A request, as far as its reply depends on it. */
export interface Asked {
  state: State;
  upload: Upload | undefined;
}

export interface Applied {
  state: State;
  /** Set if another process has synced the file since the request was made. The reply was then of no use. */
  isLate?: boolean;
  /** False for that, and for a reply that has made the device start over. */
  hasPage: boolean;
  landed: number;
  waiting: number;
  pulled: number;
}

/** How often an idle device writes down the time of its last sync. */
const syncedAtInterval = 60_000;

export async function applyResult(connection: Connection, asked: Asked, result: ExchangeResult): Promise<Applied> {
  const apply = (session: Session, obstacles?: Map<string, string>) => applyOnce(session, asked, result, obstacles);
  const isObstacle = (error: unknown) => hasCode(error, 'sql') || error instanceof RolledBack;
  try {
    return await connection.write(apply);
  } catch (error) {
    if (!isObstacle(error)) throw error;
  }
  // The app has put a constraint or a trigger in the way. Rows may only collide halfway through, as when two swap a value.
  try {
    return await connection.writeUnchecked((session) =>
      withoutUniqueIndexes(session, asked.state, () => apply(session)),
    );
  } catch (error) {
    if (!isObstacle(error)) throw error;
  }
  for (const obstacles = new Map<string, string>(); ; ) {
    try {
      return await connection.writeUnchecked((session) => apply(session, obstacles));
    } catch (error) {
      if (!(error instanceof RolledBack)) throw error;
    }
  }
}

async function withoutUniqueIndexes<T>(session: Session, { tables }: State, work: () => Promise<T>): Promise<T> {
  const indexes: [name: string, definition: string][] = [];
  for (const { name } of tables) indexes.push(...(await session.all<[string, string]>(sql.uniqueIndexes, name)));
  for (const [name] of indexes) await session.run(`DROP INDEX ${quoteName(name)}`);
  const result = await work();
  for (const [, definition] of indexes) await session.run(definition);
  session.touch('all');
  return result;
}

/** Whether the file is still as it was when a request was made. Another process may have synced it meanwhile. */
export async function isCurrent(session: Session, state: State, asked: Asked): Promise<boolean> {
  const [frozen] = await session.all<[Uint8Array]>(sql.readUploadID);
  return (
    sameValue(state.site_id, asked.state.site_id) &&
    (state.cursor ?? '') === (asked.state.cursor ?? '') &&
    sameValue(frozen?.[0], asked.upload?.id)
  );
}

async function applyOnce(
  session: Session,
  asked: Asked,
  result: ExchangeResult,
  obstacles?: Map<string, string>,
): Promise<Applied> {
  const state = await readState(session);
  const applied: Applied = { state, hasPage: false, landed: 0, waiting: 0, pulled: 0 };
  if (!(await isCurrent(session, state, asked))) return { ...applied, isLate: true };
  await respellKeys(session, state.tables);
  if (result.startOver) {
    await startOver(session, state, { ...result.startOver, acknowledged: Number(result.startOver.acknowledgedNumber) });
    return applied;
  }
  applied.hasPage = true;
  // With a subset that the gateway cannot use, the page is empty and says nothing about what the file lacks.
  const isComplete = !result.more && !result.subsetError;
  const isIdle = result.cursor === state.cursor && !state.sweep;
  if (!isIdle) {
    await withoutCapture(session, async () => {
      const settled = asked.upload && (await settleUpload(session, state, asked.upload, result.outcomes));
      const writer = new PageWriter(session, state, obstacles);
      for (const [table, keys] of settled?.gone ?? []) await writer.remove(table, keys, false);
      await session.run(sql.dropUnmarkedEdits);
      for (const run of result.rows) await writer.store(run);
      // A table that the server has not been told of has not been sent yet.
      if (state.sweep && isComplete && !state.undescribed) await sweep(session, state, writer);
      // The app's triggers, and the cascades of its foreign keys, may have written to any table.
      if (session.changes.length > 0 && (await session.one(sql.hasAppTriggers))[0]) session.touch('all');
      Object.assign(applied, { landed: settled?.landed ?? 0, waiting: settled?.waiting ?? 0, pulled: writer.count });
    });
    await writeState(session, state, { cursor: result.cursor });
  }
  await learnMerging(session, state, result.merging);
  if (state.has_old_bases && isComplete && !state.sweep && !(await session.one(sql.mayLackServerValues))[0])
    await writeState(session, state, { has_old_bases: null });
  if (state.subset_is_new && !result.more && sameValue(state.subset ?? null, asked.state.subset ?? null))
    await writeState(session, state, { subset_is_new: null });
  if (isComplete && (!isIdle || Math.abs(Date.now() - (state.synced_at ?? 0)) > syncedAtInterval)) {
    await writeState(session, state, { synced_at: Date.now() });
  }
  return applied;
}
