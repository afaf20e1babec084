import { useDatabase, useStatus } from '@syncgate/client/react';
import { chooseList, useOpenList } from '../open-list.ts';
import { useLists } from '../queries.ts';
import type { User } from '../users.ts';
import { createList } from '../writes.ts';
import { AddForm } from './add-form.tsx';
import { ListCard } from './list-card.tsx';
import { Notice } from './notice.tsx';

export function Lists({ user }: { user: User }) {
  const db = useDatabase();
  const { lastSyncedAt } = useStatus();
  const { rows: lists, loading, error } = useLists(user);
  const open = useOpenList(user, lists);
  return (
    <>
      {error && <Notice title="Your lists could not be read">{error.message}</Notice>}
      {!loading && lists.length === 0 && (
        <p className="hint">{lastSyncedAt ? 'You have no lists.' : 'Your lists come with the first sync.'}</p>
      )}
      {lists.map((list) => (
        <ListCard key={list.id} list={list} user={user} isOpen={list.id === open} />
      ))}
      <AddForm
        label="New list"
        action="Create"
        onAdd={async (title) => chooseList(user, await createList(db, title))}
      />
    </>
  );
}
