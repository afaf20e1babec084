// A field shows a text that a merge may change at any moment. Saving the whole field would then delete what the merge has
// brought, so the app saves only what the user has changed.

/** `text` takes the place of the part from `start` to `end`. */
export interface TextChange {
  start: number;
  end: number;
  text: string;
}

export function findChange(before: string, after: string): TextChange {
  // Arrays of code points, so that no emoji is cut in half.
  const [old, now] = [[...before], [...after]];
  const shorter = Math.min(old.length, now.length);
  let [head, tail] = [0, 0];
  while (head < shorter && old[head] === now[head]) head++;
  while (head + tail < shorter && old.at(-1 - tail) === now.at(-1 - tail)) tail++;
  const offset = (position: number) => old.slice(0, position).join('').length;
  return { start: offset(head), end: offset(old.length - tail), text: now.slice(head, now.length - tail).join('') };
}

/** Makes the change from `before` to `after` in `current`. Where someone else has changed the same part, it deletes nothing. */
export function replayChange(before: string, after: string, current: string): string {
  const [ours, theirs] = [findChange(before, after), findChange(before, current)];
  const replace = (start: number, end: number) => current.slice(0, start) + ours.text + current.slice(end);
  if (ours.end <= theirs.start) return replace(ours.start, ours.end);
  const moved = (offset: number) => offset + current.length - before.length;
  return ours.start >= theirs.end
    ? replace(moved(ours.start), moved(ours.end))
    : replace(moved(theirs.end), moved(theirs.end));
}
