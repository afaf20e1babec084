import { useDatabase } from '@syncgate/client/react';
import type { Item } from '../queries.ts';
import { changeQuantity, removeItem, renameItem, toggleDone } from '../writes.ts';
import { NoteField } from './note-field.tsx';
import { UnsentMark } from './unsent-mark.tsx';

export function ItemRow({ item }: { item: Item }) {
  const { id, name, quantity, done, unsent } = item;
  const db = useDatabase();

  async function rename() {
    const newName = prompt('New name', name)?.trim();
    if (newName) await renameItem(db, id, newName);
  }

  return (
    <li className="row">
      <label className="row grow">
        <input type="checkbox" checked={done === 1} onChange={() => toggleDone(db, id)} />
        <span className="name">{name}</span>
      </label>
      <UnsentMark unsent={unsent} />
      {/* `disabled` would take the keyboard's focus away on reaching 1. */}
      <button
        type="button"
        className="icon"
        aria-label={`Less ${name}`}
        aria-disabled={quantity <= 1}
        onClick={() => changeQuantity(db, id, -1)}
      >
        −
      </button>
      <span className="quantity">{quantity}</span>
      <button type="button" className="icon" aria-label={`More ${name}`} onClick={() => changeQuantity(db, id, 1)}>
        +
      </button>
      <button type="button" className="icon" aria-label={`Rename ${name}`} onClick={rename}>
        ✎
      </button>
      <button type="button" className="icon" aria-label={`Remove ${name}`} onClick={() => removeItem(db, id)}>
        ×
      </button>
      <NoteField item={item} />
    </li>
  );
}
