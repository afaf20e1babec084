import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newFolder } from './support/gateway.mjs';
import { gzippedSizes } from './support/page.mjs';

test('our own JavaScript stays under 50 KB gzipped', async () => {
  const [own] = await gzippedSizes(newFolder());
  assert.ok(own > 10_000 && own < 50_000, `${own} bytes`);
});
