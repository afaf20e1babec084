// One stock SQLite client (the WebAssembly build from npm), driven by JSON lines on standard input and output.
//
// It reads {sql, args}, {save} for the bytes of its database, or {load} with such bytes, and answers {rows} or {error}.
// Before answering it may write {request} and read {status, body}:
// the test makes its HTTP requests for it, and so can watch them and lose their replies.
import { readSync, writeSync } from 'node:fs';

let unread = Buffer.alloc(0);

// Blocks, because the client's XMLHttpRequests are synchronous. Returns null at the end of the input.
function receive() {
  const parts = [];
  let end;
  while ((end = unread.indexOf('\n')) < 0) {
    parts.push(unread);
    const chunk = Buffer.allocUnsafe(1 << 16);
    unread = chunk.subarray(0, readSync(0, chunk));
    if (unread.length === 0) return null;
  }
  parts.push(unread.subarray(0, end));
  unread = unread.subarray(end + 1);
  return JSON.parse(Buffer.concat(parts));
}

function send(message) {
  const line = Buffer.from(JSON.stringify(message) + '\n');
  for (let written = 0; written < line.length; ) written += writeSync(1, line, written);
}

globalThis.XMLHttpRequest = class {
  header = {};
  open(method, url) { Object.assign(this, { method, responseURL: url }); }
  setRequestHeader(name, value) { this.header[name] = value; }
  getAllResponseHeaders() { return ''; }
  abort() {}
  send(data) {
    const body = Buffer.from(data ?? '').toString('base64');
    send({ request: { method: this.method, url: this.responseURL, header: this.header, body } });
    const reply = receive();
    const response = new Uint8Array(Buffer.from(reply.body ?? '', 'base64')).buffer;
    Object.assign(this, { readyState: 4, status: reply.status, response });
    (reply.status ? this.onload : this.onerror)({});
  }
};

// The client makes requests only when it believes that it is off a browser's main thread.
const instantiate = WebAssembly.instantiate;
WebAssembly.instantiate = (bytes, imports) => {
  if (imports?.env) imports.env.emscripten_is_main_browser_thread = () => 0;
  return instantiate(bytes, imports);
};
// Node's own streams would make the pipes non-blocking.
console.log = console.warn = () => {};

const { default: init } = await import('./node_modules/@sqliteai/sqlite-wasm/node.mjs');
const sqlite = await init({ print() {}, printErr() {} });
let db = new sqlite.oo1.DB(':memory:');
const { capi } = sqlite;

// A value travels as the API's Value does in JSON, which keeps its storage class and every digit.
function bind(statement, position, value) {
  if ('integer' in value) capi.sqlite3_bind_int64(statement.pointer, position, BigInt(value.integer));
  else if ('real' in value) capi.sqlite3_bind_double(statement.pointer, position, Number(value.real));
  else if ('text' in value) statement.bind(position, value.text);
  else if ('blob' in value) statement.bindAsBlob(position, new Uint8Array(Buffer.from(value.blob, 'base64')));
}

function read(statement, column) {
  switch (capi.sqlite3_column_type(statement.pointer, column)) {
    case capi.SQLITE_INTEGER: return { integer: String(capi.sqlite3_column_int64(statement.pointer, column)) };
    case capi.SQLITE_FLOAT: return { real: String(statement.get(column)) };
    case capi.SQLITE_TEXT: return { text: statement.get(column) };
    case capi.SQLITE_BLOB: return { blob: Buffer.from(statement.get(column)).toString('base64') };
    default: return {};
  }
}

function run({ sql, args, save, load }) {
  if (save) return [[{ blob: Buffer.from(capi.sqlite3_js_db_export(db)).toString('base64') }]];
  if (load) {
    const name = `/loaded-${process.hrtime.bigint()}.db`;
    capi.sqlite3_js_posix_create_file(name, new Uint8Array(Buffer.from(load, 'base64')));
    db = new sqlite.oo1.DB(name);
    return [];
  }
  const rows = [];
  const collect = (statement) => {
    rows.push(Array.from({ length: statement.columnCount }, (_, column) => read(statement, column)));
  };
  if (!args) {
    db.exec({ sql, rowMode: 'stmt', callback: collect });
    return rows;
  }
  const statement = db.prepare(sql);
  try {
    args.forEach((value, index) => bind(statement, index + 1, value));
    while (statement.step()) collect(statement);
  } finally {
    statement.finalize();
  }
  return rows;
}

for (let command; (command = receive()); ) {
  try {
    send({ rows: run(command) });
  } catch (error) {
    send({ error: error.message });
  }
}
