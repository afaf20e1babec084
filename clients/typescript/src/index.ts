export type { Driver, DriverResult, Value } from './driver.js';
export { type ErrorCode, SyncgateError, sqliteError } from './errors.js';
export { openWithDriver } from './open.js';
export type { ColumnSchema, Schema, TableSchema } from './schema.js';
export type * from './types.js';
