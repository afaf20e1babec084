import { AsyncLocalStorage } from 'node:async_hooks';
import { checkOptions, openOn } from '../open.js';
import type { Database, OpenOptions } from '../types.js';
import { NodeDriver } from './driver.js';

export * from '../index.js';

const context = new AsyncLocalStorage<object>();

/**
 * Opens or creates a file, on Node.js 22.13 or later. A live database keeps the process running until it is closed.
 *
 * ```ts
 * const db = await open({ file: 'app.db', url: 'https://sync.example.com', token: () => auth.accessToken(), schema });
 * ```
 */
export async function open(options: OpenOptions): Promise<Database> {
  checkOptions(options, true);
  return openOn(await NodeDriver.open(options.file), options, { context });
}
