import { useDatabase, useStatus } from '@syncgate/client/react';
import { chooseList } from '../open-list.ts';
import { type List, useItems, useShare } from '../queries.ts';
import { nameOf, type User, users } from '../users.ts';
import { addItem, deleteList, share, unshare } from '../writes.ts';
import { AddForm } from './add-form.tsx';
import { ItemRow } from './item-row.tsx';
import { UnsentMark } from './unsent-mark.tsx';

/** Shows the owner's buttons only to the owner. That is a courtesy: the policies refuse anyone else. */
export function ListCard({ list, user, isOpen }: { list: List; user: User; isOpen: boolean }) {
  const db = useDatabase();
  const guests = users.filter((other) => other !== user);
  const remove = () => confirm(`Delete “${list.title}” and its items?`) && deleteList(db, list.id);
  return (
    <article className="card" aria-label={list.title}>
      <div className="row">
        <h2 className="grow">
          <button type="button" aria-expanded={isOpen} onClick={() => chooseList(user, list.id)}>
            {list.title}
          </button>
        </h2>
        <UnsentMark unsent={list.unsent} />
        {list.owner === user ? (
          <>
            {guests.map((guest) => (
              <ShareButton key={guest} list={list.id} guest={guest} />
            ))}
            <button type="button" className="icon" aria-label={`Delete ${list.title}`} onClick={remove}>
              ×
            </button>
          </>
        ) : (
          <span className="hint">Shared by {nameOf(list.owner)}</span>
        )}
      </div>
      {isOpen && <Items list={list.id} />}
    </article>
  );
}

function Items({ list }: { list: string }) {
  const db = useDatabase();
  const { state } = useStatus();
  const { rows: items, loading, error } = useItems(list);
  return (
    <>
      {error && <p role="alert">{error.message}</p>}
      {!loading && items.length === 0 && (
        <p className="hint">{state === 'synced' ? 'This list is empty.' : 'Any items come with the next sync.'}</p>
      )}
      <ul>
        {items.map((item) => (
          <ItemRow key={item.id} item={item} />
        ))}
      </ul>
      <AddForm label="New item" action="Add" onAdd={(name) => addItem(db, list, name)} />
    </>
  );
}

function ShareButton({ list, guest }: { list: string; guest: User }) {
  const db = useDatabase();
  const state = useShare(list, guest);
  if (!state) return null;
  return (
    <>
      <UnsentMark unsent={state.unsent} />
      <button type="button" onClick={() => (state.shared ? unshare : share)(db, list, guest)}>
        {state.shared ? 'Stop sharing' : 'Share'} with {nameOf(guest)}
      </button>
    </>
  );
}
