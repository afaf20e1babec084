import { type Database, open, SyncgateError } from '@syncgate/client/browser';
import { getToken } from './auth.ts';
import { networkOf } from './network.ts';
import { chosenList, subsetFor } from './open-list.ts';
import { schema } from './schema.ts';
import type { User } from './users.ts';

/** Opens the user's own file, and syncs it in the background. It does not wait for the network. */
export function openDatabase(user: User): Promise<Database> {
  return open({
    file: `${user}.db`,
    url: `${location.origin}/sync`,
    token: () => getToken(user),
    schema,
    // A new file starts with no items. Any other keeps its subset, since the list that was last chosen may be gone.
    subset: chosenList(user) ? undefined : subsetFor(null),
    fetch: networkOf(user).fetch,
  });
}

/** Deletes the file, and returns whether it has. If that would lose changes, `mayLoseChanges` decides. */
export async function eraseDatabase(db: Database, mayLoseChanges: () => boolean): Promise<boolean> {
  try {
    await db.erase();
  } catch (error) {
    if (!(error instanceof SyncgateError && error.code === 'unsent_changes')) throw error;
    if (!mayLoseChanges()) return false;
    await db.erase({ force: true });
  }
  return true;
}
