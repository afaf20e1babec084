// The client's side of `syncbench`. It runs a task for each line of input, and prints the numbers that it returns.
// With a browser's path as its argument it runs them there, and otherwise in this process.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { peakMemory } from './memory.mjs';

const scratch = mkdtempSync(join(tmpdir(), 'syncbench-client-'));
process.chdir(scratch);

async function underNode() {
  const { DatabaseSync } = await import('node:sqlite');
  globalThis.syncgate = await import('@syncgate/client/node');
  await import('./tasks.mjs');
  let bare;
  Object.assign(tasks, {
    memory: () => [peakMemory()],
    // The yardsticks: the same work on a table with the same index, in SQLite alone.
    async bareInserts() {
      const rows = await db.queryArrays('SELECT * FROM items ORDER BY count');
      const definitions = await db.queryArrays(
        "SELECT sql FROM sqlite_master WHERE tbl_name = 'items' AND type <> 'trigger' AND sql NOT NULL",
      );
      bare = new DatabaseSync('bare.db');
      bare.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; ${definitions.join(';')}; BEGIN`);
      const insert = bare.prepare(`INSERT INTO items VALUES (${rows[0].map(() => '?')})`);
      const started = performance.now();
      for (const row of rows) insert.run(...row);
      bare.exec('COMMIT');
      return [performance.now() - started];
    },
    bareWrites(count) {
      const ids = bare.prepare('SELECT id FROM items LIMIT ?').all(BigInt(count));
      const update = bare.prepare('UPDATE items SET count = count + 1 WHERE id = ?');
      const started = performance.now();
      for (const { id } of ids) update.run(id);
      return [(performance.now() - started) / ids.length];
    },
  });
  return { run: (task, argument) => tasks[task](argument), close: () => {} };
}

async function inBrowser(path) {
  const { gzippedSizes, launchBrowser, servePage } = await import('../test/support/page.mjs');
  const page = await servePage(join(scratch, 'page'), 'build');
  const browser = await launchBrowser('chrome', path, join(scratch, 'profile'));
  const tab = await browser.newPage();
  await tab.goto(page.origin);
  await tab.addScriptTag({ path: fileURLToPath(new URL('tasks.mjs', import.meta.url)) });
  const own = {
    size: () => gzippedSizes(join(scratch, 'size')),
    // The peak of the process that has the page and its worker, which is the largest renderer.
    async memory() {
      const { processInfo } = await (await browser.target().createCDPSession()).send('SystemInfo.getProcessInfo');
      return [Math.max(...processInfo.filter(({ type }) => type === 'renderer').map(({ id }) => peakMemory(id)))];
    },
  };
  return {
    run: (task, argument) => own[task]?.() ?? tab.evaluate((name, given) => tasks[name](given), task, argument),
    close: () => Promise.all([browser.close(), page.close()]),
  };
}

const platform = await (process.argv[2] ? inBrowser(process.argv[2]) : underNode());
try {
  for await (const line of createInterface({ input: process.stdin }))
    console.log(JSON.stringify(await platform.run(...JSON.parse(line))));
} finally {
  await platform.close();
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
}
process.exit();
