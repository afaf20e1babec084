// The rows of pages and uploads. docs/client-protocol.md has the layout.

import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { isInteger, narrowInteger, type Value } from './driver.js';
import { SyncgateError } from './errors.js';
import { type Rows, RowsSchema } from './gen/syncgate/v1/device_pb.js';

export const Kind = { write: 1, insert: 2, delete: 3, left: 4, want: 5, dismiss: 6 } as const;

const Flag = { clocks: 0x08, insertID: 0x10, afterRestore: 0x20 };
const Tag = { null: 0, integer: 1, real: 2, text: 3, blob: 4 };

/** A value with the type that SQLite has for it, where JavaScript's would not say: 2.0, or text that is not UTF-8. */
export type ExactValue = Value | { real: number } | { text: Uint8Array };

export interface PackedRow<V = Value> {
  kind: number;
  key: V[];
  values: V[];
  length: number;
  /** One for each value. It is left out if they and the length are the usual ones; see `usualClock`. */
  versions?: number[];
  insertID?: number;
  /** Set for a write from before a restore of the server. */
  afterRestore?: boolean;
}

/** Returns the length and the versions of a row that states none. */
export function usualClock(kind: number): number {
  return kind === Kind.insert ? 0 : 1;
}

// A byte order mark at the start of a value is part of it.
const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true });
const encoder = /* @__PURE__ */ new TextEncoder();

const [shortTextBytes, stretchBytes] = [512, 16_384];

export class Reader {
  readonly #data: Uint8Array;
  readonly #view: DataView;
  #at = 0;
  /** Whether to return reals and text in the forms that `Writer` takes back unchanged. */
  readonly #isExact: boolean;
  /** A stretch of the data from `#asciiStart`, with one character for each byte. */
  #ascii = '';
  #asciiStart = 0;

  constructor(data: Uint8Array, isExact = false) {
    this.#data = data;
    this.#view = new DataView(data.buffer, data.byteOffset, data.length);
    this.#isExact = isExact;
  }

  /** Returns up to `limit` more rows of a run. */
  rows(run: Rows, limit = Number.POSITIVE_INFINITY): PackedRow[] {
    const rows: PackedRow[] = [];
    while (rows.length < limit && this.#at < this.#data.length) rows.push(this.#row(run.keySize, run.columns.length));
    return rows;
  }

  #row(keySize: number, columns: number): PackedRow {
    const first = this.#data[this.#skip(1)] as number;
    const kind = first & 7;
    if (kind < Kind.write || kind > Kind.dismiss || first > 0x3f) throw damaged();
    const key = this.#values(keySize);
    const insertID = first & Flag.insertID ? Number(this.#number()) : undefined;
    const length = first & Flag.clocks ? Number(this.#number()) : usualClock(kind);
    const versions = first & Flag.clocks ? Array.from({ length: columns }, () => Number(this.#number())) : undefined;
    return { kind, key, values: this.#values(columns), length, versions, insertID };
  }

  #values(count: number): Value[] {
    const values: Value[] = [];
    for (let i = 0; i < count; i++) values.push(this.value() as Value);
    return values;
  }

  value(): ExactValue {
    const tag = this.#data[this.#skip(1)];
    if (tag === Tag.null) return null;
    if (tag === Tag.integer) return this.#number();
    if (tag === Tag.real) {
      const real = this.#view.getFloat64(this.#skip(8), true);
      return this.#isExact ? { real } : real;
    }
    if (tag !== Tag.text && tag !== Tag.blob) throw damaged();
    const start = this.#skip(Number(this.#number()));
    if (tag === Tag.text && !this.#isExact) return this.#text(start, this.#at);
    const bytes = this.#data.subarray(start, this.#at);
    return tag === Tag.blob ? new Uint8Array(bytes) : { text: bytes };
  }

  /** Each call of the decoder is slow, so short texts in ASCII are cut from a stretch that is decoded at once. */
  #text(start: number, end: number): string {
    const data = this.#data;
    let bits = end - start > shortTextBytes ? 0x80 : 0;
    for (let i = start; i < end && bits < 0x80; i++) bits |= data[i] as number;
    if (bits >= 0x80) return decoder.decode(data.subarray(start, end));
    if (end > this.#asciiStart + this.#ascii.length) {
      const stretch = new Uint8Array(data.subarray(start, start + stretchBytes));
      for (let i = 0; i < stretch.length; i++) (stretch[i] as number) &= 0x7f;
      [this.#ascii, this.#asciiStart] = [decoder.decode(stretch), start];
    }
    return this.#ascii.slice(start - this.#asciiStart, end - this.#asciiStart);
  }

  /** Reads a zigzag varint. */
  #number(): number | bigint {
    const start = this.#at;
    let sum = 0;
    for (let scale = 1, byte = 0x80; byte & 0x80; scale *= 128) {
      byte = this.#data[this.#skip(1)] as number;
      sum += (byte & 0x7f) * scale;
    }
    if (this.#at - start <= 7) return sum % 2 ? -(sum + 1) / 2 : sum / 2;
    if (this.#at - start > 10) throw damaged();
    const exact = this.#data
      .subarray(start, this.#at)
      .reduceRight((high, byte) => (high << 7n) | BigInt(byte & 0x7f), 0n);
    return narrowInteger((exact >> 1n) ^ -(exact & 1n));
  }

  /** Moves on by some bytes, and returns where they start. */
  #skip(count: number): number {
    if (count < 0 || this.#at + count > this.#data.length) throw damaged();
    this.#at += count;
    return this.#at - count;
  }
}

function damaged(): SyncgateError {
  return new SyncgateError(
    'bad_response',
    'a page is damaged or from a newer gateway, and was not applied; it is fetched again',
  );
}

export class Writer {
  #data = new Uint8Array(256);
  #size = 0;

  get bytes(): Uint8Array {
    return this.#data.subarray(0, this.#size);
  }

  row({ kind, key, values, length, versions, insertID, afterRestore }: PackedRow<ExactValue>): this {
    const usual = usualClock(kind);
    const hasClocks = length !== usual || versions?.some((version) => version !== usual);
    this.#append([
      kind | (hasClocks ? Flag.clocks : 0) | (insertID ? Flag.insertID : 0) | (afterRestore ? Flag.afterRestore : 0),
    ]);
    for (const value of key) this.value(value);
    if (insertID) this.#number(insertID);
    if (hasClocks) for (const clock of [length, ...(versions ?? values.map(() => usual))]) this.#number(clock);
    for (const value of values) this.value(value);
    return this;
  }

  value(value: ExactValue): this {
    if (value === null) this.#append([Tag.null]);
    else if (typeof value === 'string') this.#bytes(Tag.text, encoder.encode(value));
    else if (value instanceof Uint8Array) this.#bytes(Tag.blob, value);
    else if (typeof value === 'bigint' || isInteger(value)) this.#append([Tag.integer]).#number(value);
    else if (typeof value === 'object' && 'text' in value) this.#bytes(Tag.text, value.text);
    else {
      this.#append([Tag.real]).#append(new Uint8Array(8));
      new DataView(this.#data.buffer).setFloat64(this.#size - 8, typeof value === 'number' ? value : value.real, true);
    }
    return this;
  }

  #bytes(tag: number, bytes: Uint8Array): void {
    this.#append([tag]).#number(bytes.length).#append(bytes);
  }

  #number(value: number | bigint): this {
    const bytes: number[] = [];
    let rest = (BigInt(value) << 1n) ^ (BigInt(value) >> 63n);
    for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
    return this.#append([...bytes, Number(rest)]);
  }

  #append(bytes: ArrayLike<number>): this {
    if (this.#size + bytes.length > this.#data.length) {
      const larger = new Uint8Array(Math.max(2 * this.#data.length, this.#size + bytes.length + 256));
      larger.set(this.bytes);
      this.#data = larger;
    }
    this.#data.set(bytes, this.#size);
    this.#size += bytes.length;
    return this;
  }
}

export function encodeValue(value: ExactValue): Uint8Array {
  return new Writer().value(value).bytes;
}

/** Returns no less than the bytes of a text or a blob, and 0 for any other value. */
export function valueSize(value: ExactValue): number {
  if (typeof value === 'string') return 3 * value.length;
  return value instanceof Uint8Array ? value.length : ((value as { text?: Uint8Array })?.text?.length ?? 0);
}

/** Encodes one row together with its names, as the file keeps a refused one. */
export function encodeRow(table: string, columns: string[], row: PackedRow<ExactValue>): Uint8Array {
  const data = new Writer().row(row).bytes;
  return toBinary(RowsSchema, create(RowsSchema, { table, columns, keySize: row.key.length, data }));
}

export function decodeRow(encoded: Uint8Array, isExact = false): { columns: string[]; row: PackedRow } {
  const run = fromBinary(RowsSchema, encoded);
  return { columns: run.columns, row: new Reader(run.data, isExact).rows(run)[0] as PackedRow };
}
