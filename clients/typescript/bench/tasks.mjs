// What the benchmark times. The same code runs under Node.js and in a page, where `syncgate` is the client.
globalThis.tasks = {
  async firstSync(options) {
    const started = performance.now();
    globalThis.db = await syncgate.open({ ...options, live: false });
    await db.sync();
    const elapsed = performance.now() - started;
    return [elapsed, (await db.queryArrays('SELECT count(*) FROM items'))[0][0]];
  },

  /** Returns the mean time of an edit of one cell, each of another row. */
  async localWrites(count) {
    const ids = await db.queryArrays('SELECT id FROM items LIMIT ?', [count]);
    const started = performance.now();
    for (const [id] of ids) await db.execute('UPDATE items SET count = count + 1 WHERE id = ?', [id]);
    return [(performance.now() - started) / ids.length];
  },

  async upload() {
    const started = performance.now();
    await db.sync();
    return [performance.now() - started, db.status.pending];
  },

  /** Starts a live query on all rows, whose highest count is the time of its commit, in microseconds. */
  async watch(options) {
    globalThis.db = await syncgate.open(options);
    await db.sync();
    globalThis.delays = [];
    let newest;
    db.watch('SELECT * FROM items', [], (rows) => {
      const count = rows.reduce((most, row) => Math.max(most, row.count), 0);
      if (count > newest) delays.push(Date.now() + 0.5 - count / 1000);
      newest = count;
    });
    return [];
  },

  delays: () => delays,

  async close() {
    await db.erase({ force: true });
    return [];
  },
};
