import { SyncgateError } from '../errors.js';
import { checkOptions, openOn } from '../open.js';
import type { Database, OpenOptions } from '../types.js';
import { BrowserDriver } from './driver.js';
import { browserPlatform } from './platform.js';

export * from '../index.js';

/** A file system allows 255 bytes, and each byte of the name may be escaped as three. */
const maxNameBytes = 80;

/**
 * Opens or creates a database in the browser's private storage. Any number of tabs can open the same one.
 *
 * ```ts
 * const db = await open({ file: `${userID}.db`, url: 'https://sync.example.com', token: () => auth.accessToken(), schema });
 * ```
 */
export async function open(options: OpenOptions): Promise<Database> {
  checkOptions(options, true);
  if (new TextEncoder().encode(options.file).length > maxNameBytes) {
    throw new SyncgateError(
      'invalid_argument',
      `in a browser, file may have ${maxNameBytes} bytes; choose a shorter name`,
    );
  }
  if (!globalThis.navigator?.locks || !navigator.storage?.getDirectory || typeof Worker === 'undefined') {
    throw new SyncgateError(
      'storage',
      'there is no private file system here; serve the page over https or from localhost, and do not open the database while rendering on a server',
    );
  }
  // Otherwise the browser may delete the storage when the disk runs low. It may ask the user, so this is not waited for.
  navigator.storage.persist?.().catch(() => {});
  return openOn(new BrowserDriver(options.file), options, browserPlatform(options.file));
}
