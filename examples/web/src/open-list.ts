// The file holds all of the user's lists, but the items of only one: the list that is open.

import type { Subset } from '@syncgate/client/browser';
import { useDatabase } from '@syncgate/client/react';
import { useEffect, useSyncExternalStore } from 'react';
import type { User } from './users.ts';

export function subsetFor(list: string | null): Subset {
  return { items: list ? { where: { list } } : false };
}

const storageKey = (user: User) => `open-list:${user}`;

/** A subset belongs to the file, which the user's tabs share. So they share this choice too. */
export function chosenList(user: User): string | null {
  return localStorage.getItem(storageKey(user));
}

export function chooseList(user: User, list: string | null): void {
  if (list) localStorage.setItem(storageKey(user), list);
  else localStorage.removeItem(storageKey(user));
  // The browser only tells the other tabs.
  dispatchEvent(new StorageEvent('storage'));
}

function onChoice(listener: () => void): () => void {
  addEventListener('storage', listener);
  return () => removeEventListener('storage', listener);
}

/** Returns the list that the user has chosen, or the first if that is gone. It keeps the file's subset on that list. */
export function useOpenList(user: User, lists: { id: string }[]): string | undefined {
  const db = useDatabase();
  const chosen = useSyncExternalStore(onChoice, () => chosenList(user));
  const open = (lists.find(({ id }) => id === chosen) ?? lists[0])?.id;
  useEffect(() => {
    if (!open) return;
    if (!chosenList(user)) chooseList(user, open);
    db.setSubset(subsetFor(open)).catch(console.warn);
  }, [db, user, open]);
  return open;
}
