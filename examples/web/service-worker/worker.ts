// Keeps the app's own files, so that it opens with no network. The data is in SQLite, and never in this cache.

declare const self: ServiceWorkerGlobalScope;
/** Written by plugin.ts. */
declare const appShell: { version: string; files: string[] };

const cachePrefix = 'shell-';
const cacheName = cachePrefix + appShell.version;
/** How long a bad connection may hold the page up, in milliseconds. */
const pageTimeout = 2000;

self.addEventListener('install', (event) => {
  event.waitUntil(caches.open(cacheName).then((cache) => cache.addAll(appShell.files)));
});

// A new version becomes active once the tabs of the old one have closed, so none of those loses its files.
self.addEventListener('activate', (event) => {
  event.waitUntil(deleteOldCaches().then(() => self.clients.claim()));
});

self.addEventListener('fetch', (event) => {
  const { request } = event;
  const { origin, pathname } = new URL(request.url);
  if (request.method !== 'GET' || origin !== self.location.origin || !appShell.files.includes(pathname)) return;
  event.respondWith(pathname === '/' ? newestPage(request) : fromCache(pathname));
});

async function deleteOldCaches(): Promise<void> {
  for (const name of await caches.keys()) {
    if (name.startsWith(cachePrefix) && name !== cacheName) await caches.delete(name);
  }
}

/** Tries the network first, so that a reload shows a new release. Other files have their hash in their name. */
async function newestPage(request: Request): Promise<Response> {
  const response = await fetch(request, { signal: AbortSignal.timeout(pageTimeout) }).catch(() => undefined);
  return response && response.status < 500 ? response : fromCache('/');
}

async function fromCache(path: string): Promise<Response> {
  return (await caches.match(path, { cacheName })) ?? fetch(path);
}
