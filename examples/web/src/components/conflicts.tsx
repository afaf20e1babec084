import type { Conflict } from '@syncgate/client/browser';
import { useDatabase } from '@syncgate/client/react';
import { useConflicts, useName } from '../queries.ts';
import { describeConflict } from '../wording.ts';
import { Notice } from './notice.tsx';

/** Shows the edits that were lost when two people changed the same thing. Whoever synced second is told. */
export function Conflicts() {
  const db = useDatabase();
  const conflicts = useConflicts();
  if (conflicts.length === 0) return null;
  return (
    <Notice title="An edit was lost" action="Dismiss" onAction={() => db.dismissConflicts()}>
      {conflicts.map((conflict, position) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: Conflicts have no id, and new ones only join the end.
        <LostEdit key={position} conflict={conflict} />
      ))}
    </Notice>
  );
}

function LostEdit({ conflict }: { conflict: Conflict }) {
  const name = useName(String(conflict.key[0])) ?? 'Something that is gone';
  return <p>{`${name}: ${describeConflict(conflict)}.`}</p>;
}
