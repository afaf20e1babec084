import { useDatabase } from '@syncgate/client/react';
import { useSyncExternalStore } from 'react';
import { networkOf } from '../network.ts';
import type { User } from '../users.ts';

export function NetworkSwitch({ user }: { user: User }) {
  const db = useDatabase();
  const network = networkOf(user);
  const isOnline = useSyncExternalStore(network.subscribe, network.isOnline);

  function toggle() {
    network.setOnline(!isOnline);
    // The browser has no event for this switch, so the client would wait for its next try. A failure shows in the status.
    db.sync().catch(() => {});
  }

  return (
    <button type="button" role="switch" aria-checked={isOnline} onClick={toggle}>
      Network
    </button>
  );
}
