import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testBrowser } from './support/browser.mjs';
import { eventually } from './support/gateway.mjs';

const { rig, start, insert, ids, status } = testBrowser('chrome');

test('a full disk fails the write, and loses nothing', async (t) => {
  const { gateway, newTab } = await start(t);
  const tab = await newTab({ live: false });
  await insert(tab, 'before');
  const devtools = await tab.createCDPSession();
  const { usage } = await devtools.send('Storage.getUsageAndQuota', { origin: rig.page.origin });
  await devtools.send('Storage.overrideQuotaForOrigin', { origin: rig.page.origin, quotaSize: usage + 1_000_000 });
  const code = await tab.evaluate(() =>
    db.execute("INSERT INTO notes (id, data) VALUES ('large', zeroblob(60000000))").catch((error) => error.code),
  );
  await devtools.send('Storage.overrideQuotaForOrigin', { origin: rig.page.origin });
  assert.equal(code, 'disk_full');
  await insert(tab, 'after');
  await tab.evaluate(() => db.sync());
  assert.deepEqual(await ids(tab), ['after', 'before']);
  assert.deepEqual(await gateway.sql('SELECT id FROM notes'), ['after', 'before']);
});

test('storage that cannot be opened is an error, and is not wiped', async (t) => {
  const { file, newTab, openIn } = await start(t);
  const tab = await newTab({ live: false });
  await insert(tab, 'kept');
  // A stream that is open for writing keeps SQLite from that file.
  await tab.evaluate(
    async (name) => {
      await db.close();
      let folder = await navigator.storage.getDirectory();
      for (const part of ['syncgate', name, '.opaque']) folder = await folder.getDirectoryHandle(part);
      window.stream = await (await folder.values().next()).value.createWritable({ keepExistingData: true });
    },
    encodeURIComponent(file).replace('.', '%2E'),
  );
  await assert.rejects(openIn(tab, { live: false }), /storage cannot be opened.*nothing was deleted/);
  await tab.evaluate(() => stream.abort());
  await openIn(tab, { live: false });
  assert.deepEqual(await ids(tab), ['kept']);
});

test('a tab that was frozen goes on when it is resumed', async (t) => {
  const { gateway, newTab } = await start(t);
  const [frozen, other] = [await newTab(), await newTab()];
  const devtools = await frozen.createCDPSession();
  await devtools.send('Page.setWebLifecycleState', { state: 'frozen' });
  await insert(other, 'meanwhile');
  await eventually(() => gateway.sql('SELECT id FROM notes'), ['meanwhile']);
  await devtools.send('Page.setWebLifecycleState', { state: 'active' });
  await other.close();
  await insert(frozen, 'resumed');
  await eventually(() => gateway.sql('SELECT id FROM notes'), ['meanwhile', 'resumed']);
});

test('it syncs as soon as the browser is online again', async (t) => {
  const { gateway, newTab } = await start(t);
  const tab = await newTab();
  await eventually(() => status(tab), ['synced', 0]);
  // Timers no longer fire, so only the browser's event can end the wait after a failure.
  await tab.evaluate(() => {
    const original = setTimeout;
    window.setTimeout = (work, delay) => (delay > 100 ? 0 : original(work, delay));
  });
  await tab.setOfflineMode(true);
  await insert(tab, 'n1');
  await eventually(() => status(tab), ['offline', 1]);
  await tab.setOfflineMode(false);
  await eventually(() => gateway.sql('SELECT id FROM notes'), ['n1']);
});
