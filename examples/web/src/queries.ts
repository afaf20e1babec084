// The app's live queries. None checks who may see a row: the file holds only what the server's policies allow.

import type { Conflict, Database, Rejection } from '@syncgate/client/browser';
import { type QueryResult, useDatabase, useQuery } from '@syncgate/client/react';
import { useEffect, useState } from 'react';
import type { Rows } from './schema.ts';
import type { User } from './users.ts';

/** `unsent` is 1 while the server has not answered a write of the row. */
type Marked<T> = T & { unsent: number };

export type List = Marked<Rows['lists']> & { owner: string };
export type Item = Marked<Rows['items']>;

/** The user's own lists come first. A new list has no owner until the server has filled that in. */
export function useLists(user: User): QueryResult<List> {
  return useQuery<List>(
    `SELECT id, title, coalesce(owner, :user) AS owner,
            id IN (SELECT key FROM syncgate_pending WHERE table_name = 'lists') AS unsent
     FROM lists
     ORDER BY coalesce(owner, :user) <> :user, title COLLATE NOCASE, id`,
    { user },
  );
}

export function useItems(list: string): QueryResult<Item> {
  return useQuery<Item>(
    `SELECT *, id IN (SELECT key FROM syncgate_pending WHERE table_name = 'items') AS unsent
     FROM items
     WHERE list = ?
     ORDER BY name COLLATE NOCASE, id`,
    [list],
  );
}

export async function readNote(db: Pick<Database, 'query'>, item: string): Promise<string> {
  const [found] = await db.query<{ note: string }>('SELECT note FROM items WHERE id = ?', [item]);
  return found?.note ?? '';
}

/** Also tells whether the share, or its removal, is unsent. A key of several columns is their quoted values. */
export function useShare(list: string, guest: User): Marked<{ shared: number }> | undefined {
  return useQuery<Marked<{ shared: number }>>(
    `SELECT EXISTS (SELECT 1 FROM shares WHERE list = :list AND guest = :guest) AS shared,
            quote(:list) || ',' || quote(:guest) IN (SELECT key FROM syncgate_pending WHERE table_name = 'shares') AS unsent`,
    { list, guest },
  ).rows[0];
}

/** Returns the name of an item or a list, if it is still in the file. */
export function useName(id: string): string | undefined {
  const sql = 'SELECT name FROM items WHERE id = :id UNION ALL SELECT title FROM lists WHERE id = :id';
  return useQuery<{ name: string }>(sql, { id }).rows[0]?.name;
}

const readRejections = (db: Database) => db.rejections();
const readConflicts = (db: Database) => db.conflicts();

export function useRejections(): Rejection[] {
  return useReport('SELECT * FROM syncgate_rejections', readRejections);
}

export function useConflicts(): Conflict[] {
  return useReport('SELECT * FROM syncgate_conflicts', readConflicts);
}

/** Calls `read` whenever the result of `sql` changes. The client's methods decode keys and values, but are not live. */
function useReport<T>(sql: string, read: (db: Database) => Promise<T[]>): T[] {
  const db = useDatabase();
  const [report, setReport] = useState<T[]>([]);
  useEffect(() => db.watch(sql, [], () => read(db).then(setReport)), [db, sql, read]);
  return report;
}
