// The benchmark's peer: a client of Zero, or the server that tells zero-cache what a user's query is. It takes tasks as
// main.mjs does. Its argument is a folder in which @rocicorp/zero is installed.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { peakMemory } from './memory.mjs';

const load = (name) => import(pathToFileURL(createRequire(join(process.argv[2], 'index.js')).resolve(name)));
const { Zero, boolean, createBuilder, createSchema, defineQueries, defineQuery, mustGetQuery, number, string, table } =
  await load('@rocicorp/zero');

const columns = {
  owner: string,
  title: string,
  notes: string,
  count: number,
  score: number,
  done: boolean,
  updated: number,
};
const items = table('plain_items')
  .columns({
    id: string(),
    ...Object.fromEntries(Object.entries(columns).map(([name, type]) => [name, type().optional()])),
  })
  .primaryKey('id');
const schema = createSchema({ tables: [items] });
const queries = defineQueries({
  mine: defineQuery(({ ctx }) => createBuilder(schema).plain_items.where('owner', ctx.user)),
});

let zero;
const delays = [];

/** Resolves to a live query once it has all of the user's rows. */
async function open({ url, user }) {
  zero = new Zero({
    cacheURL: url,
    userID: user,
    auth: user,
    context: { user },
    schema,
    kvStore: 'mem',
    logLevel: 'error',
  });
  const view = zero.materialize(queries.mine());
  await new Promise((resolve) => view.addListener((_rows, state) => state === 'complete' && resolve()));
  return view;
}

const tasks = {
  /** A user's token is just their name. */
  async serveQueries() {
    const { handleQueryRequest } = await load('@rocicorp/zero/server');
    const server = createServer(async (request, response) => {
      const user = request.headers.authorization?.replace('Bearer ', '');
      const handler = (name, args) => mustGetQuery(queries, name).fn({ args, ctx: { user } });
      const query = new URL(request.url, 'http://localhost').searchParams;
      const answer = await handleQueryRequest({
        handler,
        schema,
        userID: user,
        query,
        body: await json(request),
        logLevel: 'error',
      });
      response.setHeader('Content-Type', 'application/json').end(JSON.stringify(answer));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return [server.address().port];
  },
  async firstSync(options) {
    const started = performance.now();
    const view = await open(options);
    return [performance.now() - started, view.data.length];
  },
  memory: () => [peakMemory()],
  /** As in tasks.mjs. */
  async watch(options) {
    let newest;
    (await open(options)).addListener((rows) => {
      const count = rows.reduce((most, row) => Math.max(most, row.count), 0);
      if (count > newest) delays.push(Date.now() + 0.5 - count / 1000);
      newest = count;
    });
    return [];
  },
  delays: () => delays,
  async close() {
    await zero?.close();
    return [];
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [task, argument] = JSON.parse(line);
  console.log(JSON.stringify(await tasks[task](argument)));
}
process.exit();
