// The app's writes. Each commits to the local file at once, and the client sends it when it can.

import type { Database } from '@syncgate/client/browser';
import { readNote } from './queries.ts';
import { replayChange } from './text-change.ts';
import type { User } from './users.ts';

/** The file gives the list a random id, which is returned, and the server its owner. */
export async function createList(db: Database, title: string): Promise<string | null> {
  const [list] = await db.query<{ id: string }>('INSERT INTO lists (title) VALUES (?) RETURNING id', [title]);
  return list?.id ?? null;
}

/** The file has no foreign keys, so an unsent item would outlive its list, and be refused. */
export async function deleteList(db: Database, list: string): Promise<void> {
  await db.transaction(async (tx) => {
    await tx.execute('DELETE FROM items WHERE list = ?', [list]);
    await tx.execute('DELETE FROM shares WHERE list = ?', [list]);
    await tx.execute('DELETE FROM lists WHERE id = ?', [list]);
  });
}

export async function share(db: Database, list: string, guest: User): Promise<void> {
  await db.execute('INSERT OR IGNORE INTO shares (list, guest) VALUES (?, ?)', [list, guest]);
}

export async function unshare(db: Database, list: string, guest: User): Promise<void> {
  await db.execute('DELETE FROM shares WHERE list = ? AND guest = ?', [list, guest]);
}

export async function addItem(db: Database, list: string, name: string): Promise<void> {
  await db.execute('INSERT INTO items (list, name) VALUES (?, ?)', [list, name]);
}

export async function toggleDone(db: Database, item: string): Promise<void> {
  await db.execute('UPDATE items SET done = NOT done WHERE id = ?', [item]);
}

export async function renameItem(db: Database, item: string, name: string): Promise<void> {
  await db.execute('UPDATE items SET name = ? WHERE id = ?', [name, item]);
}

/** `before` is what the field showed. The file may have had a merged note since. */
export async function editNote(db: Database, item: string, before: string, after: string): Promise<void> {
  await db.transaction(async (tx) => {
    const note = replayChange(before, after, await readNote(tx, item));
    await tx.execute('UPDATE items SET note = ? WHERE id = ?', [note, item]);
  });
}

/** It stops at 1, since the server would refuse less. The server adds up everyone's steps. */
export async function changeQuantity(db: Database, item: string, step: 1 | -1): Promise<void> {
  await db.execute('UPDATE items SET quantity = max(1, quantity + ?) WHERE id = ?', [step, item]);
}

export async function removeItem(db: Database, item: string): Promise<void> {
  await db.execute('DELETE FROM items WHERE id = ?', [item]);
}
