import * as SQLite from 'expo-sqlite';
import { checkOptions, openOn } from '../open.js';
import type { Database, OpenOptions } from '../types.js';
import { ExpoDriver } from './driver.js';

export * from '../index.js';

/**
 * Opens or creates a database with expo-sqlite. React Native's own `fetch` cannot stream, so pass Expo's to hear of
 * changes at once. Without it the device polls.
 *
 * ```ts
 * import { fetch } from 'expo/fetch';
 *
 * const db = await open({ file: `${userID}.db`, url: 'https://sync.example.com', token, schema, fetch });
 * ```
 */
export async function open(options: OpenOptions): Promise<Database> {
  checkOptions(options, true);
  return openOn(await ExpoDriver.open(SQLite, options.file), options, {});
}
