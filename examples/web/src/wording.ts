// Puts cells and conflicts into the user's words.

import type { Conflict, Value } from '@syncgate/client/browser';

export function describeCell(column: string, value: Value): string {
  if (column === 'done') return value ? 'ticked' : 'not ticked';
  return typeof value === 'string' ? `${column} “${value}”` : `${column} ${value}`;
}

export function describeConflict({ column, lost, kept, winner, deleted }: Conflict): string {
  if (column === null) return 'someone else’s change replaced yours';
  const [loser, keeper] = winner === 'local' ? ['someone else’s', 'your'] : ['your', 'someone else’s'];
  return `${keeper} ${deleted ? 'removal' : describeCell(column, kept)} replaced ${loser} ${describeCell(column, lost)}`;
}
