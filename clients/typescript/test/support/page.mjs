// A page that has the client as `window.syncgate`, and a browser to open it in. The tests and the benchmark share them.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import puppeteer from 'puppeteer-core';
import { build, createServer, preview } from 'vite';

const packageRoot = fileURLToPath(new URL('../..', import.meta.url));

/** Makes a Vite project in an empty folder. The client is copied into node_modules, since Vite treats a link differently. */
export function createProject(root) {
  for (const part of ['package.json', 'dist'])
    cpSync(join(packageRoot, part), join(root, 'node_modules/@syncgate/client', part), { recursive: true });
  for (const name of ['@bufbuild/protobuf', '@connectrpc', '@sqlite.org']) {
    mkdirSync(join(root, 'node_modules', name), { recursive: true });
    cpSync(join(packageRoot, 'node_modules', name), join(root, 'node_modules', name), { recursive: true });
  }
  writeFileSync(join(root, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(root, 'index.html'), '<!doctype html><script type="module" src="/main.js"></script>');
  writeFileSync(
    join(root, 'main.js'),
    "import * as syncgate from '@syncgate/client/browser';\nwindow.syncgate = syncgate;\n",
  );
  const address = { host: '127.0.0.1', port: 0 };
  // The one line that the guide asks for.
  return {
    root,
    configFile: false,
    logLevel: 'error',
    server: address,
    preview: address,
    optimizeDeps: { exclude: ['@syncgate/client'] },
  };
}

/** Serves the page from a production build, or with `dev` from the dev server. */
export async function servePage(root, mode) {
  const config = createProject(root);
  const server =
    mode === 'dev' ? await (await createServer(config)).listen() : await build(config).then(() => preview(config));
  return { origin: `http://127.0.0.1:${server.httpServer.address().port}`, close: () => server.close() };
}

export function launchBrowser(kind, executablePath, userDataDir) {
  const args =
    kind === 'chrome'
      ? [
          '--disable-gpu',
          '--disable-quic',
          '--disable-component-update',
          ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
        ]
      : [];
  return puppeteer.launch({ browser: kind, executablePath, userDataDir, args, timeout: 120_000 });
}

/** Returns the bytes of the page's and the worker's JavaScript, minified and gzipped: our own, and with Connect and protobuf. */
export async function gzippedSizes(root) {
  const config = createProject(root);
  const without = async (...libraries) => {
    const rollupOptions = { external: ['@sqlite.org/sqlite-wasm', ...libraries] };
    const { output } = await build({
      ...config,
      build: { write: false, rollupOptions },
      worker: { format: 'es', rollupOptions },
    });
    return output
      .filter((file) => file.fileName.endsWith('.js'))
      .reduce((sum, file) => sum + gzipSync(file.code ?? file.source).length, 0);
  };
  return [await without(/^@connectrpc\//, /^@bufbuild\//), await without()];
}
