import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'vite';

const fileName = 'service-worker.js';

/** Builds worker.ts, and gives it the names of all other files of the build, SQLite's worker and wasm among them. */
export function serviceWorker(): Plugin {
  return {
    name: 'service-worker',
    apply: 'build',
    enforce: 'post',
    buildStart() {
      this.emitFile({ type: 'chunk', id: fileURLToPath(new URL('worker.ts', import.meta.url)), fileName });
    },
    generateBundle(_, { [fileName]: worker, ...others }) {
      if (worker?.type !== 'chunk') return this.error(`${fileName} is missing from the build`);
      const hash = createHash('sha256');
      for (const file of Object.values(others)) hash.update(file.type === 'chunk' ? file.code : file.source);
      const files = Object.keys(others).map((name) => (name === 'index.html' ? '/' : `/${name}`));
      worker.code = `const appShell = ${JSON.stringify({ version: hash.digest('hex'), files })};\n${worker.code}`;
    },
  };
}
