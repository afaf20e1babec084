import type { Status } from '@syncgate/client/browser';
import { useDatabase, useStatus } from '@syncgate/client/react';
import { eraseDatabase } from '../database.ts';
import { nameOf, type User } from '../users.ts';
import { NetworkSwitch } from './network-switch.tsx';
import { Notice } from './notice.tsx';

const labels: Record<Status['state'], string> = {
  synced: 'In sync',
  syncing: 'Syncing',
  offline: 'Offline',
  'needs-auth': 'Not authorised',
  error: 'Cannot sync',
};

/** Shows who is signed in, how syncing goes, and the way out. */
export function Header({ user, onErased }: { user: User; onErased: () => void }) {
  const db = useDatabase();
  const { state, pending, progress, error } = useStatus();

  async function signOut() {
    const ask = () => confirm('Some of your changes are not on the server. Sign out, and lose them?');
    if (await eraseDatabase(db, ask)) onErased();
  }

  return (
    <>
      <header>
        <div className="grow">
          <h1>{nameOf(user)}’s lists</h1>
          <p role="status" className={`status ${state}`}>
            {labels[state]}
            {progress && ` · ${progress.done} of ${progress.total} rows`}
            {pending > 0 && ` · ${pending} unsent`}
          </p>
        </div>
        <NetworkSwitch user={user} />
        <button type="button" onClick={signOut}>
          Sign out
        </button>
      </header>
      {error?.code === 'wrong_database' ? (
        <Notice title="The server has a new database" action="Start again" onAction={signOut}>
          These lists came from another database, so they cannot sync. Starting again deletes them and signs you out.
        </Notice>
      ) : (
        error && state !== 'offline' && <Notice title="Your changes stay here for now">{error.message}</Notice>
      )}
    </>
  );
}
