import { defineConfig } from 'vite';
import { serviceWorker } from './service-worker/plugin.ts';

/** Where `go run ./examples/web` serves tokens and the gateway, for `npm run dev`. */
const backend = 'http://127.0.0.1:8000';

export default defineConfig({
  plugins: [serviceWorker()],
  // Bundling the client ahead of time would separate it from its worker.
  optimizeDeps: { exclude: ['@syncgate/client'] },
  // `dedupe` and `fs` are only for the `file:` link. The linked folder has a React of its own, and is outside this one.
  resolve: { dedupe: ['react'] },
  server: {
    fs: { allow: ['src', 'index.html', 'node_modules', '../../clients/typescript'] },
    proxy: { '/token': backend, '/sync/': backend },
  },
});
