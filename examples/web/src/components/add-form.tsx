import { type SyntheticEvent, useState } from 'react';

interface Props {
  label: string;
  action: string;
  onAdd: (text: string) => Promise<void>;
}

/** A field for one line of text, and its button. */
export function AddForm({ label, action, onAdd }: Props) {
  const [text, setText] = useState('');

  async function submit(event: SyntheticEvent) {
    event.preventDefault();
    if (!text.trim()) return;
    // It is cleared before the write, so that a second Enter adds nothing, and filled again if the write fails.
    setText('');
    try {
      await onAdd(text.trim());
    } catch (error) {
      setText((typedSince) => typedSince || text);
      throw error;
    }
  }

  return (
    <form className="row" onSubmit={submit}>
      <input
        type="text"
        className="grow"
        aria-label={label}
        placeholder={label}
        value={text}
        onChange={(event) => setText(event.target.value)}
      />
      <button type="submit" className="primary">
        {action}
      </button>
    </form>
  );
}
