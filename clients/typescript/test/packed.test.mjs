import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Kind, Reader, Writer } from '../dist/packed.js';

test('texts of any length and alphabet come back as they were written, and leave the page as it was', () => {
  let seed = 1;
  const below = (n) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % n;
  };
  const endings = ['', '', '', '\0', '\x7f', '\x80', 'é', '\ufeff', '😀'];
  const text = () =>
    `${below(1e9)}`.padEnd(below([1, 40, 600, 20_000][below(4)]), 'x') + endings[below(endings.length)];
  const values = Array.from({ length: 2000 }, () => [text(), -below(1e9) / 7 - 0.5, '', Uint8Array.of(0xff), text()]);
  const writer = new Writer();
  for (const row of values) writer.row({ kind: Kind.write, key: [], values: row, length: 1 });
  // The slice of a Buffer is no copy.
  const page = Buffer.from(writer.bytes);
  const rows = new Reader(page).rows({ keySize: 0, columns: values[0] });
  assert.deepEqual(
    rows.map((row) => row.values),
    values,
  );
  assert.ok(page.equals(writer.bytes));
});
