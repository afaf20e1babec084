// The tests that run in each browser. The page is a Vite project that has the packed client installed, as an app would.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { eventually, newFolder, startGateway } from './gateway.mjs';
import { launchBrowser, servePage } from './page.mjs';

export function testBrowser(kind) {
  const profile = newFolder();
  const rig = { browser: undefined, page: undefined, files: 0 };
  const launch = async () => {
    rig.browser = await launchBrowser(kind, process.env.SYNCGATE_TEST_BROWSER, profile);
  };
  before(async () => {
    rig.page = await servePage(newFolder(), 'build');
    await launch();
  });
  after(async () => {
    await rig.browser.close();
    await rig.page.close();
  });

  /** Returns a gateway, and a function that opens one and the same file in a new tab. */
  async function start(t, page = rig.page) {
    const gateway = await startGateway({ env: { SYNCGATE_CORS_ORIGINS: page.origin } });
    const file = `ann/${++rig.files}.db`;
    const openIn = (tab, options) =>
      tab.evaluate(
        async (all) => {
          window.db = await window.syncgate.open(all);
        },
        {
          ...gateway.options,
          file,
          ...options,
        },
      );
    const newTab = async (options) => {
      const tab = await rig.browser.newPage();
      t.after(() => tab.close().catch(() => {}));
      await tab.goto(page.origin);
      await tab.waitForFunction('window.syncgate');
      if (options !== null) await openIn(tab, options);
      return tab;
    };
    return { gateway, file, newTab, openIn };
  }

  const ids = (tab) =>
    tab.evaluate(async () => (await db.query('SELECT id FROM notes ORDER BY id')).map((row) => row.id));
  const insert = (tab, id) => tab.evaluate((id) => db.execute('INSERT INTO notes (id) VALUES (?)', [id]), id);
  const status = (tab) => tab.evaluate(() => [db.status.state, db.status.pending]);
  const unreachable = { url: 'http://127.0.0.1:1' };

  test('unsent writes survive a reload and a killed browser, and the file opens offline', async (t) => {
    const { gateway, newTab, openIn } = await start(t);
    let tab = await newTab(unreachable);
    assert.equal(await tab.evaluate(() => crossOriginIsolated), false);
    await insert(tab, 'n1');
    await tab.reload();
    await tab.waitForFunction('window.syncgate');
    await openIn(tab, unreachable);
    await insert(tab, 'n2');
    await eventually(() => status(tab), ['offline', 2]);
    // A transaction that is too large for SQLite's cache has reached the disk when the browser dies.
    await tab.evaluate(() =>
      new Promise((written) => {
        db.transaction(async (tx) => {
          await tx.execute("UPDATE notes SET body = 'never committed'");
          await tx.execute(
            'WITH n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300) INSERT INTO notes (id, data) SELECT i, zeroblob(100000) FROM n',
          );
          await new Promise(written);
        });
      }).then(() => {}),
    );
    process.kill(-rig.browser.process().pid, 'SIGKILL');
    await eventually(() => rig.browser.process().signalCode, 'SIGKILL');
    // Puppeteer now takes its settings out of Firefox's profile, and a launch in the middle of that fails.
    await eventually(() => existsSync(join(profile, 'user.js')), false);
    await launch();
    tab = await newTab();
    assert.deepEqual(await tab.evaluate(() => db.queryArrays('PRAGMA integrity_check')), [['ok']]);
    await eventually(() => status(tab), ['synced', 0]);
    assert.deepEqual(await gateway.sql('SELECT id, owner, body FROM notes'), ['n1|ann|NULL', 'n2|ann|NULL']);
  });

  test('values are exact in both directions', async (t) => {
    const { gateway, newTab } = await start(t);
    await gateway.sql("INSERT INTO notes VALUES ('sql', 'ann', U&'\\FEFF\\+01F600', -9223372036854775808, '\\x00ff')");
    const tab = await newTab({ live: false });
    const pulled = await tab.evaluate(async () => {
      await db.execute('INSERT INTO notes (id, body, n, data) VALUES (?, ?, ?, ?)', [
        7,
        '',
        9007199254740993n,
        new Uint8Array(),
      ]);
      await db.sync();
      const [{ body, n, data }] = await db.query("SELECT * FROM notes WHERE id = 'sql'");
      return [body, `${typeof n} ${n}`, [...data]];
    });
    assert.deepEqual(pulled, ['\ufeff😀', 'bigint -9223372036854775808', [0, 255]]);
    assert.deepEqual(await gateway.sql("SELECT id, body, n, data FROM notes WHERE id <> 'sql'"), [
      "7||9007199254740993|x''",
    ]);
  });

  test("tabs share one database, and see each other's writes and status", async (t) => {
    const { gateway, newTab } = await start(t);
    const tabs = [await newTab(), await newTab(), await newTab()];
    for (const tab of tabs)
      await tab.evaluate(
        () =>
          void db.watch('SELECT id FROM notes ORDER BY id', [], (rows) => (window.seen = rows.map((row) => row.id))),
      );
    await insert(tabs[0], 'first');
    await insert(tabs[2], 'third');
    await gateway.sql("INSERT INTO notes (id, owner) VALUES ('sql', 'ann')");
    for (const tab of tabs) {
      await eventually(() => tab.evaluate('window.seen'), ['first', 'sql', 'third']);
      await eventually(() => status(tab), ['synced', 0]);
    }
    assert.deepEqual(
      await gateway.sql('SELECT (SELECT count(*) FROM notes), (SELECT count(*) FROM syncgate.devices)'),
      ['3|1'],
    );
  });

  /** Ways for the tab that has the file to go. Only Chromium can be told to crash or freeze one. */
  const endings = { closed: (tab) => tab.close() };
  if (kind === 'chrome') {
    const command = (method, params) => async (tab) =>
      void (await tab.createCDPSession()).send(method, params).catch(() => {});
    Object.assign(endings, {
      killed: command('Page.crash'),
      frozen: command('Page.setWebLifecycleState', { state: 'frozen' }),
    });
  }
  for (const [name, end] of Object.entries(endings)) {
    test(`each write is made once while leading tabs are ${name}`, async (t) => {
      const { gateway, newTab } = await start(t);
      const [first, second, ...writers] = [await newTab(), await newTab(), await newTab(), await newTab()];
      await first.evaluate(() => db.execute("INSERT INTO notes (id, n) VALUES ('count', 0)"));
      await insert(second, 'by a tab that will go');
      for (const tab of [first, second, ...writers]) tab.on('error', () => {});
      for (const tab of writers) {
        await tab.evaluate(() => {
          const add = (queries) => queries.execute("UPDATE notes SET n = n + 1 WHERE id = 'count'");
          window.made = 0;
          window.writing = (async () => {
            while (!window.stops) {
              await add(db);
              await db.transaction(async (tx) => {
                await add(tx);
                await add(tx);
              });
              window.made += 3;
            }
            return window.made;
          })();
        });
      }
      const awaitWrites = async () => {
        const before = await writers[0].evaluate('window.made');
        await eventually(() => writers[0].evaluate(`window.made > ${before} + 9`), true);
      };
      for (const leader of [first, second]) {
        await awaitWrites();
        await end(leader);
      }
      await awaitWrites();
      let made = 0;
      for (const tab of writers) made += await tab.evaluate('window.stops = true, window.writing');
      await eventually(() => gateway.sql('SELECT id, n FROM notes'), ['by a tab that will go|NULL', `count|${made}`]);
      assert.deepEqual(await writers[1].evaluate(() => db.conflicts()), []);
    });
  }

  test('a transaction goes on under a new leader, unless what it has read would differ', async (t) => {
    const { newTab } = await start(t);
    const tabs = [await newTab({ live: false }), await newTab({ live: false }), await newTab({ live: false })];
    const across = async (leader, id, query) => {
      await tabs[2].evaluate(
        (id, query) =>
          new Promise((begun) => {
            const work = async (tx) => {
              await tx.execute('INSERT INTO notes (id) VALUES (?)', [id]);
              await tx.query(query);
              await new Promise((resume) => {
                window.resume = resume;
                begun();
              });
              await tx.execute('INSERT INTO notes (id) VALUES (?)', [`${id} too`]);
            };
            window.outcome = db.transaction(work).then(
              () => 'committed',
              (error) => error.code,
            );
          }),
        id,
        query,
      );
      await leader.close();
      return tabs[2].evaluate('window.resume(), window.outcome');
    };
    assert.equal(await across(tabs[0], 'a', 'SELECT count(*) FROM notes'), 'committed');
    assert.equal(await across(tabs[1], 'b', 'SELECT randomblob(16)'), 'interrupted');
    assert.deepEqual(await ids(tabs[2]), ['a', 'a too']);
  });

  test('a tab that goes in the middle of a transaction leaves nothing behind', async (t) => {
    const { newTab } = await start(t);
    const [leader, other] = [await newTab({ live: false }), await newTab({ live: false })];
    await other.evaluate(
      () =>
        new Promise(
          (begun) =>
            void db.transaction((tx) =>
              tx.execute("INSERT INTO notes (id) VALUES ('half')").then(() => new Promise(() => begun())),
            ),
        ),
    );
    await other.close();
    await insert(leader, 'whole');
    assert.deepEqual(await ids(leader), ['whole']);
  });

  test('opening, closing and opening again leaves no lock, and a call on db inside a transaction fails', async (t) => {
    const { gateway, file, newTab } = await start(t);
    const tab = await newTab(null);
    const outcome = await tab.evaluate(
      async (options) => {
        const [early, late] = [syncgate.open(options), syncgate.open(options)];
        await (await early).close();
        const db = await late;
        const code = await db
          .transaction((tx) => tx.query('SELECT 1').then(() => db.query('SELECT 1')))
          .catch((error) => error.code);
        await db.sync();
        await db.close();
        return code;
      },
      { ...gateway.options, file },
    );
    assert.equal(outcome, 'in_transaction');
    await eventually(() => tab.evaluate(() => navigator.locks.query()), { held: [], pending: [] });
  });

  test('erasing removes the file, and closes it in other tabs', async (t) => {
    const { gateway, newTab, openIn } = await start(t);
    const [leader, other] = [await newTab(), await newTab()];
    await insert(other, 'n1');
    // The leading tab always has a call under way, so one is waiting when the file goes.
    await leader.evaluate(() => {
      const read = () => db.query('SELECT 1').then(read, (error) => error.code);
      window.reading = Promise.all([read(), read()]);
    });
    await other.evaluate(() => db.sync().then(() => db.erase()));
    assert.deepEqual(await leader.evaluate('window.reading'), ['closed', 'closed']);
    assert.deepEqual(await gateway.sql('SELECT count(*) FROM syncgate.devices'), ['0']);
    await openIn(leader, unreachable);
    assert.deepEqual(await ids(leader), []);
  });

  test("it runs under Vite's dev server", async (t) => {
    const page = await servePage(newFolder(), 'dev');
    t.after(() => page.close());
    const { gateway, newTab } = await start(t, page);
    await insert(await newTab(), 'n1');
    await eventually(() => gateway.sql('SELECT id FROM notes'), ['n1']);
  });

  return { rig, start, insert, ids, status };
}
