import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newFolder } from './support/gateway.mjs';
import { gzippedSize } from './support/page.mjs';

test("the browser's JavaScript, without SQLite, stays under 50 KB gzipped", async (t) => {
  const size = await gzippedSize(newFolder());
  t.diagnostic(`${size} bytes`);
  assert.ok(size > 10_000 && size < 50_000, `${size} bytes`);
});
