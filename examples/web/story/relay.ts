import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** The browser's only way to the example. Cutting it is a real outage, which the service worker meets too. */
export interface Relay {
  url: string;
  /** Drops all connections, and sends new ones to a server on loopback, or nowhere. */
  leadTo(url: string | undefined): void;
}

export async function startRelay(): Promise<Relay> {
  const sockets = new Set<Socket>();
  let target: string | undefined;
  const server = createServer((browser) => {
    if (!target) return browser.destroy();
    const example = connect(Number(new URL(target).port), '127.0.0.1');
    for (const [from, to] of [
      [browser, example],
      [example, browser],
    ] as const) {
      sockets.add(from);
      from.on('error', () => to.destroy()).on('close', () => sockets.delete(from));
      from.pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    leadTo(url) {
      target = url;
      for (const socket of sockets) socket.destroy();
    },
  };
}
