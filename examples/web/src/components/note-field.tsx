import { useDatabase } from '@syncgate/client/react';
import { useCallback, useEffect, useRef } from 'react';
import { type Item, readNote } from '../queries.ts';
import { findChange } from '../text-change.ts';
import { editNote } from '../writes.ts';

/** Saves each keystroke, and shows what others have typed without moving the caret. */
export function NoteField({ item: { id, name, note } }: { item: Item }) {
  const db = useDatabase();
  const field = useRef<HTMLInputElement>(null);
  const state = useRef({ shown: '', keystrokes: 0 }).current;

  const refresh = useCallback(async () => {
    const { keystrokes } = state;
    const stored = await readNote(db, id);
    // A keystroke that came meanwhile refreshes the field itself.
    if (!field.current || state.keystrokes !== keystrokes) return;
    const { start, end, text } = findChange(state.shown, stored);
    field.current.setRangeText(text, start, end, 'preserve');
    state.shown = field.current.value;
  }, [db, id, state]);

  // biome-ignore lint/correctness/useExhaustiveDependencies: The live query's note may be a keystroke behind, so it is only the signal.
  useEffect(() => void refresh(), [note, refresh]);

  async function save(typed: string) {
    const before = state.shown;
    state.shown = typed;
    state.keystrokes++;
    await editNote(db, id, before, typed);
    await refresh();
  }

  return (
    <input
      ref={field}
      type="text"
      className="note"
      aria-label={`Note on ${name}`}
      placeholder="Add a note"
      onInput={(event) => save(event.currentTarget.value)}
    />
  );
}
