import type { Rejection } from '@syncgate/client/browser';
import { useDatabase } from '@syncgate/client/react';
import { useName, useRejections } from '../queries.ts';
import { describeCell } from '../wording.ts';
import { Notice } from './notice.tsx';

/** Shows the writes that the server has refused, each until it lands or the user gives it up. */
export function Rejections() {
  return useRejections().map((rejection) => <Refused key={rejection.id} rejection={rejection} />);
}

function Refused({ rejection }: { rejection: Rejection }) {
  const db = useDatabase();
  const { id, table, key, reason, message, willRetry, values, deleted } = rejection;
  // A row that the user may no longer read has left the file, and its name with it.
  const name = useName(String(key[0])) ?? values.name ?? values.title ?? (table === 'items' ? 'An item' : 'A list');
  const cells = ['quantity', 'note', 'done'].filter((column) => (values[column] ?? '') !== '');
  const change = deleted ? 'removal' : cells.map((column) => describeCell(column, values[column] ?? null)).join(', ');
  return (
    <Notice title="The server refused a change" action="Dismiss" onAction={() => db.dismiss(id)}>
      {`${name}${change && ` (${change})`}: `}
      {reason === 'denied' ? 'you may not change this list.' : `${message}.`}
      {willRetry && ' It is tried again until you dismiss it.'}
    </Notice>
  );
}
