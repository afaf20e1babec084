// The demo's switch for going offline. A real app deletes this file, and leaves the client's `fetch` option out.

import type { User } from './users.ts';

/** One user's connection. The switch is stored, since any of the user's tabs may be the one that syncs. */
class Network {
  readonly #key: string;
  readonly #listeners = new Set<() => void>();
  #requests = new AbortController();

  constructor(user: User) {
    this.#key = `offline:${user}`;
    addEventListener('storage', ({ key }) => key === this.#key && this.#changed());
  }

  isOnline = (): boolean => localStorage.getItem(this.#key) === null;

  setOnline(isOnline: boolean): void {
    if (isOnline) localStorage.removeItem(this.#key);
    else localStorage.setItem(this.#key, 'yes');
    this.#changed();
  }

  subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  };

  /** Fails with a TypeError while offline, as the browser's does. */
  fetch = async (url: string, init: RequestInit): Promise<Response> => {
    if (!this.isOnline()) throw new TypeError('switched offline');
    const signals = init.signal ? [init.signal, this.#requests.signal] : [this.#requests.signal];
    return fetch(url, { ...init, signal: AbortSignal.any(signals) });
  };

  #changed(): void {
    if (!this.isOnline()) {
      this.#requests.abort(new TypeError('switched offline'));
      this.#requests = new AbortController();
    }
    for (const listener of this.#listeners) listener();
  }
}

const networks: Partial<Record<User, Network>> = {};

export function networkOf(user: User): Network {
  networks[user] ??= new Network(user);
  return networks[user];
}
