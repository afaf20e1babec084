-- The client's own tables, in format 1 of the file. docs/client-file.md explains them.
--
-- Every statement in this folder runs on SQLite 3.35. A client fills in {{names}}, and binds all values.
-- A "key" column has the key's value, or for a key of several columns their quote()d values with commas between.

-- name: createFile
-- "SYNG", which tells our files from other SQLite files.
PRAGMA application_id = 1398361671;

CREATE TABLE syncgate_state (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
INSERT INTO syncgate_state VALUES ('format', 1), ('file_id', randomblob(16)), ('site_id', randomblob(16));

-- One row. The triggers do nothing while the client applies a page or migrates, which it does inside one transaction.
-- leaving is for the app's triggers. It is set while rows are removed that have not been deleted on the server.
CREATE TABLE syncgate_capture (paused INTEGER NOT NULL, leaving INTEGER NOT NULL);
INSERT INTO syncgate_capture VALUES (0, 0);

-- The upload whose outcome is not known yet, as an encoded syncgate.v1.Upload. It has one row or none.
CREATE TABLE syncgate_upload (id BLOB NOT NULL, message BLOB NOT NULL);

-- The rows with writes that the server has not taken, in the order in which they are to go.
-- Marks say what was written: " 3" for the column at position 3, " *" for an insert, " -" for a delete, and " ?" where
-- INSERT OR REPLACE has left out a column that only the server can fill. " +" is frozen with a row whose merging cells had more
-- writes than fit its upload.
CREATE TABLE syncgate_unsent (
  id            INTEGER PRIMARY KEY,
  table_name    TEXT NOT NULL,
  key           NOT NULL,
  -- The row was there before the first of these writes.
  existed       INTEGER NOT NULL,
  -- The marks since the row was last put in an upload, and those from before.
  new_marks     TEXT NOT NULL,
  frozen_marks  TEXT NOT NULL DEFAULT '',
  -- A random number for the last insert.
  insert_id     INTEGER,
  -- 0 to send; 1 refused, and waiting; 2 refused, and due for another try; 3 makes a whole upload fail.
  state         INTEGER NOT NULL DEFAULT 0,
  -- The writes are from before a restore of the server, which may lack their row until another device sends it again.
  after_restore INTEGER NOT NULL DEFAULT 0,
  -- A local transaction ended with this row.
  ends_commit   INTEGER NOT NULL DEFAULT 0,
  -- The frozen cells as they were before a change of their columns' types, as an encoded syncgate.v1.Rows.
  saved         BLOB,
  UNIQUE (table_name, key)
);
CREATE INDEX syncgate_unsent_refused ON syncgate_unsent (state) WHERE state > 0;

-- What an insert would change if it replaced an existing row. No delete trigger fires for that, and afterwards it is too late to ask.
CREATE TABLE syncgate_replacing (table_name TEXT, key, marks TEXT NOT NULL, PRIMARY KEY (table_name, key)) WITHOUT ROWID;

-- The values that each cell of a merging column has had, in order. A row with a write_id has the value from before that write,
-- and the cell's next row has the value after it.
CREATE TABLE syncgate_edits (
  id         INTEGER PRIMARY KEY,
  table_name TEXT NOT NULL,
  key        NOT NULL,
  position   INTEGER NOT NULL,
  write_id   BLOB,
  -- 0 for an insert, and for a write from before the column was known to merge.
  has_base   INTEGER NOT NULL,
  value,
  -- If these are set, value has only the bytes between the first head and the last tail of the next row's text.
  head       INTEGER,
  tail       INTEGER,
  -- The number of the upload that took the write; -2 if its mark is new, and -1 if that is frozen; 0 without a write.
  upload     INTEGER NOT NULL,
  sent_at    INTEGER
);
CREATE INDEX syncgate_edits_cell ON syncgate_edits (table_name, key, position);
CREATE INDEX syncgate_edits_unsent ON syncgate_edits (table_name, key, position) WHERE upload < 0;

-- The server's clocks of each row, unless its length and all its versions are 1. versions is JSON, such as {"3":2}.
CREATE TABLE syncgate_clocks (
  table_name TEXT, key, length INTEGER NOT NULL, versions TEXT NOT NULL,
  PRIMARY KEY (table_name, key)
) WITHOUT ROWID;

-- Which upload took each of this device's writes of the last 30 days, to send them again to a restored server.
-- number is the insert's id for the mark "*", and the deleted row's length for "-".
CREATE TABLE syncgate_sent (
  table_name TEXT, key, mark TEXT, upload INTEGER NOT NULL, number INTEGER, sent_at INTEGER NOT NULL,
  PRIMARY KEY (table_name, key, mark)
) WITHOUT ROWID;

-- The rows to ask the server for again. obstacle is set if a constraint or a trigger of the app has kept the row out.
CREATE TABLE syncgate_wanted (
  table_name TEXT, key, dismissed INTEGER NOT NULL, obstacle TEXT,
  PRIMARY KEY (table_name, key)
) WITHOUT ROWID;

-- While the device starts over: the rows that the server has sent so far.
CREATE TABLE syncgate_seen (table_name TEXT, key, PRIMARY KEY (table_name, key)) WITHOUT ROWID;

-- row is what the device wrote, as an encoded syncgate.v1.Rows. A row has at most one refusal with will_retry.
CREATE TABLE syncgate_refusals (
  id         INTEGER PRIMARY KEY AUTOINCREMENT,
  table_name TEXT NOT NULL,
  key        NOT NULL,
  reason     TEXT NOT NULL,
  message    TEXT NOT NULL,
  will_retry INTEGER NOT NULL,
  row        BLOB NOT NULL
);
CREATE INDEX syncgate_refusals_row ON syncgate_refusals (table_name, key);
CREATE UNIQUE INDEX syncgate_refusals_waiting ON syncgate_refusals (table_name, key) WHERE will_retry;

CREATE TABLE syncgate_conflicts (
  id          INTEGER PRIMARY KEY AUTOINCREMENT,
  table_name  TEXT NOT NULL,
  key         NOT NULL,
  column_name TEXT,
  lost,
  kept,
  device_won  INTEGER NOT NULL,
  by_delete   INTEGER NOT NULL
);

-- The cells of the rows that a restored server no longer had. They are for the app to read, and to delete.
CREATE TABLE syncgate_set_aside (table_name TEXT NOT NULL, key NOT NULL, column_name TEXT NOT NULL, value, set_aside_at TEXT NOT NULL);

-- In a browser: the last transaction that each tab has committed, for when the tab that had the file is closed just then.
CREATE TABLE syncgate_commits (tab TEXT PRIMARY KEY, number INTEGER NOT NULL, committed_at INTEGER NOT NULL) WITHOUT ROWID;

CREATE VIEW syncgate_pending AS SELECT table_name, key FROM syncgate_unsent WHERE state = 0;
CREATE VIEW syncgate_rejections AS SELECT id, table_name, key, reason, message, will_retry FROM syncgate_refusals;

-- name: inspectFile
SELECT (SELECT application_id FROM pragma_application_id), count(*) FROM sqlite_master WHERE name NOT GLOB 'sqlite_*';

-- name: readState
SELECT name, value FROM syncgate_state;

-- name: writeState
INSERT INTO syncgate_state VALUES {{rows}} ON CONFLICT (name) DO UPDATE SET value = excluded.value;

-- name: pauseCapture
UPDATE syncgate_capture SET paused = ?, leaving = 0;

-- name: markLeaving
UPDATE syncgate_capture SET leaving = ?;

-- name: isCapturing
SELECT count(*) = 1 AND NOT max(paused) FROM syncgate_capture;

-- name: newID
SELECT randomblob(16);

-- name: endCommit
UPDATE syncgate_unsent SET ends_commit = 1 WHERE id = (SELECT max(id) FROM syncgate_unsent) AND NOT ends_commit;

-- name: takeWriteLock
UPDATE syncgate_capture SET paused = paused WHERE false;

-- name: countUnsent
SELECT count(*) FROM syncgate_unsent;

-- name: countPending
-- Two counts, because each of them is much quicker than one of the rows in state 0.
SELECT (SELECT count(*) FROM syncgate_unsent) - (SELECT count(*) FROM syncgate_unsent WHERE state > 0);

-- name: rootPages
SELECT rootpage, tbl_name FROM sqlite_master WHERE rootpage > 0;
