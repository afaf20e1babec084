import { useDatabase } from '@syncgate/client/react';
import type { Item } from '../queries.ts';
import { changeQuantity, removeItem, toggleDone } from '../writes.ts';
import { UnsentMark } from './unsent-mark.tsx';

export function ItemRow({ item: { id, name, quantity, done, unsent } }: { item: Item }) {
  const db = useDatabase();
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
      <button type="button" className="icon" aria-label={`Remove ${name}`} onClick={() => removeItem(db, id)}>
        ×
      </button>
    </li>
  );
}
