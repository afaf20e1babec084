// Code generated from clients/sql by internal/tools/clientsql. DO NOT EDIT.

package statements

const NoteEdit = "INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, value, upload)\nSELECT {{name}}, {{oldKey}}, {{position}}, randomblob(16), 1, OLD.{{column}}, -2\n{{source}} {{isChanged}}"

const FromReplacedRow = "FROM {{table}} AS OLD WHERE {{sameKey}} AND"

const NoteFirstValue = "INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, upload)\nSELECT {{name}}, {{newKey}}, {{position}}, randomblob(16), 0, -2\nWHERE instr(coalesce((SELECT marks FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{newKey}}), '*'), '*')"

const CreateEditsTrigger = "CREATE TRIGGER IF NOT EXISTS syncgate_edits_shorten AFTER INSERT ON syncgate_edits\nWHEN NEW.has_base AND NOT (NEW.key GLOB '*,*' AND NEW.key GLOB '*[0-9].[0-9]*')\nBEGIN\n  DELETE FROM syncgate_edits\n  WHERE id = {{previous}} AND write_id IS NULL AND has_base AND value IS NEW.value AND typeof(value) = typeof(NEW.value);\n  UPDATE syncgate_edits SET\n    head = (\n      WITH RECURSIVE search (same, step) AS (\n        SELECT 0, length({{old}}) / 2\n        UNION ALL\n        SELECT same + iif(substr({{old}}, same + 1, step) = substr({{new}}, same + 1, step), step, 0), (step + (step > 1)) / 2\n        FROM search WHERE step)\n      SELECT max(same) FROM search),\n    tail = (\n      WITH RECURSIVE search (same, step) AS (\n        SELECT 0, length({{old}}) / 2\n        UNION ALL\n        SELECT same + iif(substr({{old}}, -same - step, step) = substr({{new}}, -same - step, step), step, 0), (step + (step > 1)) / 2\n        FROM search WHERE step)\n      SELECT max(same) FROM search)\n  WHERE id = {{previous}} AND typeof(value) = 'text' AND typeof(NEW.value) = 'text' AND length({{old}}) > 200;\n  UPDATE syncgate_edits SET\n    head = min(head, length({{old}})),\n    tail = max(0, min(tail, length({{old}}) - head, length({{new}}) - head))\n  WHERE id = {{previous}} AND typeof(value) = 'text' AND head IS NOT NULL;\n  UPDATE syncgate_edits SET id = id, value = substr({{old}}, head + 1, length({{old}}) - head - tail)\n  WHERE id = {{previous}} AND typeof(value) = 'text' AND head IS NOT NULL;\nEND"

const PreviousEdit = "(SELECT max(id) FROM syncgate_edits WHERE table_name = NEW.table_name AND key = NEW.key AND position = NEW.position AND id < NEW.id)"

const NoteUnknownBase = "INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, upload)\nSELECT table_name, key, {{position}}, randomblob(16), 0, iif(instr(new_marks, '*') OR instr(new_marks || ' ', ' {{position}} '), -2, -1)\nFROM syncgate_unsent\nWHERE table_name = {{name}} AND (instr(new_marks || frozen_marks, '*') OR instr(new_marks || frozen_marks || ' ', ' {{position}} '))"

const NoteLastValues = "INSERT INTO syncgate_edits (table_name, key, position, has_base, value, upload)\nSELECT {{name}}, {{key}}, {{position}}, 1, t.{{column}}, 0\nFROM (VALUES \x00) AS given\nCROSS JOIN {{table}} AS t ON {{sameKey}}\nWHERE EXISTS (\n  SELECT 1 FROM syncgate_edits INDEXED BY syncgate_edits_unsent\n  WHERE table_name = {{name}} AND key = {{key}} AND position = {{position}} AND upload < 0)"

const DropUnmarkedEdits = "UPDATE syncgate_edits AS e SET write_id = NULL, upload = 0\nWHERE upload < 0 AND NOT EXISTS (\n  SELECT 1 FROM (SELECT iif(e.upload = -1, frozen_marks, new_marks) AS marks FROM syncgate_unsent WHERE table_name = e.table_name AND key = e.key)\n  WHERE instr(marks, '*') OR instr(marks || ' ', ' ' || e.position || ' '))"

const MayLackServerValues = "SELECT EXISTS (SELECT 1 FROM syncgate_edits WHERE upload < 0) OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE dismissed)"

const ReadEdits = "SELECT e.key, e.position, e.id, iif(e.upload < 0, e.write_id, NULL), e.has_base, e.head, e.tail,\n  iif(e.head IS NULL, substr(typeof(e.value), 1, 1), 't'), iif(typeof(e.value) = 'text', CAST(e.value AS BLOB), e.value)\nFROM (\n  SELECT table_name, key, position, min(id) AS first FROM syncgate_edits INDEXED BY syncgate_edits_unsent\n  WHERE table_name = ? AND key IN (\x00) AND upload < 0\n  GROUP BY key, position) AS cell\nCROSS JOIN syncgate_edits AS e ON e.table_name = cell.table_name AND e.key = cell.key AND e.position = cell.position AND e.id >= first\nORDER BY e.id"

const FreezeEdits = "UPDATE syncgate_edits SET upload = iif(id <= given.column4, -1, -2)\nFROM (VALUES \x00) AS given\nWHERE table_name = given.column1 AND key = given.column2 AND position = given.column3 AND upload < 0"

const FreezeEditsOfTable = "UPDATE syncgate_edits SET upload = -1 WHERE table_name = ? AND upload < 0"

const SettleEdits = "UPDATE syncgate_edits INDEXED BY syncgate_edits_unsent SET upload = ?, sent_at = ?\nWHERE table_name = ? AND key IN (\x00) AND upload < 0 AND upload = -1"

const SettleWrites = "UPDATE syncgate_edits INDEXED BY syncgate_edits_unsent SET upload = ?, sent_at = ?\nWHERE table_name = ? AND key = ? AND upload < 0 AND write_id IN (\x00)"

const UnsettleEdits = "UPDATE syncgate_edits SET upload = -1 WHERE upload > max(?, 0)"

const RespellEdits = "UPDATE syncgate_edits SET key = ? WHERE table_name = ? AND key = ?"

const ExpireEdits = "DELETE FROM syncgate_edits WHERE id IN (\n  SELECT id FROM (\n    SELECT id, max(is_needed) OVER (PARTITION BY table_name, key, position ORDER BY id) AS is_kept\n    FROM (\n      SELECT id, table_name, key, position,\n        upload < 0 OR upload > 0 AND sent_at >= ? AND (upload = max(upload) OVER newer OR sum(size) OVER newer <= 8388608) AS is_needed\n      FROM (SELECT id, table_name, key, position, upload, sent_at, 64 + coalesce(length(value), 0) AS size FROM syncgate_edits)\n      WINDOW newer AS (PARTITION BY table_name, key, position ORDER BY id DESC)))\n  WHERE NOT is_kept)"

const CreateFile = "PRAGMA application_id = 1398361671;\nCREATE TABLE syncgate_state (name TEXT PRIMARY KEY, value) WITHOUT ROWID;\nINSERT INTO syncgate_state VALUES ('format', 1), ('file_id', randomblob(16)), ('site_id', randomblob(16));\nCREATE TABLE syncgate_capture (paused INTEGER NOT NULL, leaving INTEGER NOT NULL);\nINSERT INTO syncgate_capture VALUES (0, 0);\nCREATE TABLE syncgate_upload (id BLOB NOT NULL, message BLOB NOT NULL);\nCREATE TABLE syncgate_unsent (\n  id            INTEGER PRIMARY KEY,\n  table_name    TEXT NOT NULL,\n  key           NOT NULL,\n  existed       INTEGER NOT NULL,\n  new_marks     TEXT NOT NULL,\n  frozen_marks  TEXT NOT NULL DEFAULT '',\n  insert_id     INTEGER,\n  state         INTEGER NOT NULL DEFAULT 0,\n  after_restore INTEGER NOT NULL DEFAULT 0,\n  ends_commit   INTEGER NOT NULL DEFAULT 0,\n  saved         BLOB,\n  UNIQUE (table_name, key)\n);\nCREATE INDEX syncgate_unsent_refused ON syncgate_unsent (state) WHERE state > 0;\nCREATE TABLE syncgate_replacing (table_name TEXT, key, marks TEXT NOT NULL, PRIMARY KEY (table_name, key)) WITHOUT ROWID;\nCREATE TABLE syncgate_edits (\n  id         INTEGER PRIMARY KEY,\n  table_name TEXT NOT NULL,\n  key        NOT NULL,\n  position   INTEGER NOT NULL,\n  write_id   BLOB,\n  has_base   INTEGER NOT NULL,\n  value,\n  head       INTEGER,\n  tail       INTEGER,\n  upload     INTEGER NOT NULL,\n  sent_at    INTEGER\n);\nCREATE INDEX syncgate_edits_cell ON syncgate_edits (table_name, key, position);\nCREATE INDEX syncgate_edits_unsent ON syncgate_edits (table_name, key, position) WHERE upload < 0;\nCREATE TABLE syncgate_clocks (\n  table_name TEXT, key, length INTEGER NOT NULL, versions TEXT NOT NULL,\n  PRIMARY KEY (table_name, key)\n) WITHOUT ROWID;\nCREATE TABLE syncgate_sent (\n  table_name TEXT, key, mark TEXT, upload INTEGER NOT NULL, number INTEGER, sent_at INTEGER NOT NULL,\n  PRIMARY KEY (table_name, key, mark)\n) WITHOUT ROWID;\nCREATE TABLE syncgate_wanted (\n  table_name TEXT, key, dismissed INTEGER NOT NULL, obstacle TEXT,\n  PRIMARY KEY (table_name, key)\n) WITHOUT ROWID;\nCREATE TABLE syncgate_seen (table_name TEXT, key, PRIMARY KEY (table_name, key)) WITHOUT ROWID;\nCREATE TABLE syncgate_refusals (\n  id         INTEGER PRIMARY KEY AUTOINCREMENT,\n  table_name TEXT NOT NULL,\n  key        NOT NULL,\n  reason     TEXT NOT NULL,\n  message    TEXT NOT NULL,\n  will_retry INTEGER NOT NULL,\n  row        BLOB NOT NULL\n);\nCREATE INDEX syncgate_refusals_row ON syncgate_refusals (table_name, key);\nCREATE UNIQUE INDEX syncgate_refusals_waiting ON syncgate_refusals (table_name, key) WHERE will_retry;\nCREATE TABLE syncgate_conflicts (\n  id          INTEGER PRIMARY KEY AUTOINCREMENT,\n  table_name  TEXT NOT NULL,\n  key         NOT NULL,\n  column_name TEXT,\n  lost,\n  kept,\n  device_won  INTEGER NOT NULL,\n  by_delete   INTEGER NOT NULL\n);\nCREATE TABLE syncgate_set_aside (table_name TEXT NOT NULL, key NOT NULL, column_name TEXT NOT NULL, value, set_aside_at TEXT NOT NULL);\nCREATE TABLE syncgate_commits (tab TEXT PRIMARY KEY, number INTEGER NOT NULL, committed_at INTEGER NOT NULL) WITHOUT ROWID;\nCREATE VIEW syncgate_pending AS SELECT table_name, key FROM syncgate_unsent WHERE state = 0;\nCREATE VIEW syncgate_rejections AS SELECT id, table_name, key, reason, message, will_retry FROM syncgate_refusals"

const InspectFile = "SELECT (SELECT application_id FROM pragma_application_id), count(*) FROM sqlite_master WHERE name NOT GLOB 'sqlite_*'"

const ReadState = "SELECT name, value FROM syncgate_state"

const WriteState = "INSERT INTO syncgate_state VALUES \x00 ON CONFLICT (name) DO UPDATE SET value = excluded.value"

const PauseCapture = "UPDATE syncgate_capture SET paused = ?, leaving = 0"

const MarkLeaving = "UPDATE syncgate_capture SET leaving = ?"

const IsCapturing = "SELECT count(*) = 1 AND NOT max(paused) FROM syncgate_capture"

const NewID = "SELECT randomblob(16)"

const EndCommit = "UPDATE syncgate_unsent SET ends_commit = 1 WHERE id = (SELECT max(id) FROM syncgate_unsent) AND NOT ends_commit"

const TakeWriteLock = "UPDATE syncgate_capture SET paused = paused WHERE false"

const CountUnsent = "SELECT count(*) FROM syncgate_unsent"

const CountPending = "SELECT (SELECT count(*) FROM syncgate_unsent) - (SELECT count(*) FROM syncgate_unsent WHERE state > 0)"

const RootPages = "SELECT rootpage, tbl_name FROM sqlite_master WHERE rootpage > 0"

const FindObject = "SELECT type FROM sqlite_master WHERE name = ? COLLATE NOCASE"

const ColumnsOf = "SELECT name, hidden, type, pk FROM pragma_table_xinfo(?)"

const DefinitionOf = "SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"

const OwnTables = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name GLOB 'syncgate_*'"

const AllObjects = "SELECT type, name FROM sqlite_master WHERE type <> 'index' AND name NOT GLOB 'sqlite_*' ORDER BY type = 'table', rootpage"

const ObjectsOn = "SELECT sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE AND type IN ('index', 'trigger') AND sql IS NOT NULL ORDER BY rowid"

const OwnTriggers = "SELECT name, tbl_name, sql FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'syncgate_[0-9]*'"

const ReplaceTable = "PRAGMA ignore_check_constraints = ON;\nINSERT OR IGNORE INTO syncgate_rebuilt (_rowid_, {{columns}}) SELECT _rowid_, {{columns}} FROM {{table}};\nPRAGMA ignore_check_constraints = OFF;\nDROP TABLE {{table}};\nPRAGMA legacy_alter_table = ON;\nALTER TABLE syncgate_rebuilt RENAME TO {{table}};\nPRAGMA legacy_alter_table = OFF"

const RenameRecords = "UPDATE {{records}} SET table_name = ? WHERE table_name = ?"

const DeleteRecords = "DELETE FROM {{records}} WHERE table_name = ?"

const SaveCells = "UPDATE syncgate_unsent SET saved = ?, frozen_marks = ?, new_marks = '' WHERE id = ?"

const FinalizeRefusals = "UPDATE syncgate_refusals SET will_retry = 0 WHERE table_name = ?"

const UpsertRows = "INSERT INTO {{table}} ({{columns}}) VALUES \x00 ON CONFLICT ({{key}}) DO {{action}}"

const DeleteRows = "DELETE FROM {{table}}\nWHERE _rowid_ IN (SELECT t._rowid_ FROM (VALUES \x00) AS given CROSS JOIN {{table}} AS t ON {{sameKey}})"

const HasClocks = "SELECT EXISTS (SELECT 1 FROM syncgate_clocks WHERE table_name = ?)"

const ReadClocks = "SELECT key, length, versions FROM syncgate_clocks WHERE table_name = ? AND key IN (\x00)"

const WriteClocks = "INSERT INTO syncgate_clocks VALUES \x00\nON CONFLICT (table_name, key) DO UPDATE SET length = excluded.length, versions = excluded.versions"

const NoteSeen = "INSERT INTO syncgate_seen VALUES \x00 ON CONFLICT (table_name, key) DO NOTHING"

const UniqueIndexes = "SELECT m.name, m.sql\nFROM pragma_index_list(?) AS i JOIN sqlite_master AS m ON m.name = i.name\nWHERE i.\"unique\" AND m.sql IS NOT NULL"

const HasAppTriggers = "SELECT EXISTS (\n  SELECT 1 FROM sqlite_master\n  WHERE type = 'trigger' AND name NOT GLOB 'syncgate_[0-9]*' AND tbl_name <> 'syncgate_edits'\n    OR type = 'table' AND sql LIKE '%REFERENCES%')"

const HasLooseKey = "SELECT EXISTS (\n  SELECT 1 FROM pragma_index_list(?) AS i, pragma_index_xinfo(i.name) AS c WHERE i.origin = 'pk' AND c.key AND upper(c.coll) <> 'BINARY')"

const ResetCapture = "DELETE FROM syncgate_capture;\nINSERT INTO syncgate_capture VALUES (0, 0)"

const OwnIndexes = "SELECT name FROM sqlite_master WHERE type = 'index' AND name GLOB ?"

const SetAsideAll = "INSERT INTO syncgate_set_aside\nSELECT {{name}}, coalesce({{key}}, ''), ?, t.{{column}}, strftime('%Y-%m-%dT%H:%M:%fZ') FROM {{table}} AS t"

const Vanished = "u.table_name = ? AND NOT instr(u.new_marks || u.frozen_marks, '-') AND u.key NOT IN (SELECT {{key}} FROM {{table}} AS t)"

const FinalizeRefusalsOf = "UPDATE syncgate_refusals SET will_retry = 0 WHERE table_name = ? AND key IN (\x00)"

const HasSetAside = "SELECT EXISTS (SELECT 1 FROM syncgate_set_aside WHERE table_name = ?)"

const DropNeedlessCopies = "DELETE FROM syncgate_set_aside\nWHERE table_name = {{name}} AND key NOT IN (SELECT key FROM syncgate_unsent WHERE table_name = {{name}}) AND key IN (\n  SELECT copy.key\n  FROM {{table}} AS t JOIN syncgate_set_aside AS copy ON copy.table_name = {{name}} AND copy.key = {{key}}\n  GROUP BY copy.key\n  HAVING min(copy.value IS CASE copy.column_name {{cases}} END))"

const AddRefusal = "INSERT INTO syncgate_refusals (table_name, key, reason, message, will_retry, row) VALUES \x00\nON CONFLICT (table_name, key) WHERE will_retry DO UPDATE SET reason = excluded.reason, message = excluded.message, row = excluded.row"

const DropWaitingRefusals = "DELETE FROM syncgate_refusals WHERE will_retry AND table_name = ? AND key IN (\x00)"

const KnowsRefusal = "SELECT EXISTS (SELECT 1 FROM syncgate_refusals WHERE table_name = ? AND key = ?)\n  OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE table_name = ? AND key = ? AND dismissed)"

const ListRefusals = "SELECT id, table_name, reason, message, will_retry, row FROM syncgate_refusals ORDER BY id"

const TakeRefusal = "DELETE FROM syncgate_refusals WHERE id = ? RETURNING table_name, key, will_retry"

const CountUnsettled = "SELECT (SELECT count(*) FROM syncgate_unsent WHERE state = 0), (SELECT count(*) FROM syncgate_refusals)"

const AddConflict = "INSERT INTO syncgate_conflicts (table_name, key, column_name, lost, kept, device_won, by_delete) VALUES \x00"

const ListConflicts = "SELECT id, table_name, key, column_name, lost, kept, device_won, by_delete FROM syncgate_conflicts ORDER BY id"

const ClearConflicts = "DELETE FROM syncgate_conflicts"

const DropConflicts = "DELETE FROM syncgate_conflicts WHERE id IN (\x00)"

const CarryUnsent = "UPDATE syncgate_unsent SET after_restore = max(after_restore, ?), state = iif(state = 1, 2, state)"

const ClearSeen = "DELETE FROM syncgate_seen"

const LastLanded = "SELECT coalesce(max(upload), 0) FROM syncgate_sent"

const LostWrites = "SELECT table_name, key, group_concat(' ' || mark, ''), max(iif(mark = '*', number, NULL)), max(iif(mark = '-', number, NULL))\nFROM syncgate_sent\nWHERE upload > ?\nGROUP BY table_name, key\nORDER BY min(upload)"

const ForgetLostWrites = "DELETE FROM syncgate_sent WHERE upload > ?"

const SendAgain = "INSERT INTO syncgate_unsent (table_name, key, existed, new_marks, frozen_marks, insert_id) VALUES (?, ?, ?, '', ?, ?)\nON CONFLICT (table_name, key) DO UPDATE\nSET existed = excluded.existed, frozen_marks = frozen_marks || excluded.frozen_marks, insert_id = coalesce(insert_id, excluded.insert_id)"

const UnseenRows = "SELECT t._rowid_, {{key}}\nFROM {{table}} AS t\nWHERE t._rowid_ > ?\n  AND NOT EXISTS (SELECT 1 FROM syncgate_seen WHERE table_name = {{name}} AND key = {{key}})\n  AND NOT EXISTS (SELECT 1 FROM syncgate_unsent WHERE table_name = {{name}} AND key = {{key}})\nORDER BY t._rowid_\nLIMIT 500"

const SetAside = "INSERT INTO syncgate_set_aside\nSELECT {{name}}, {{key}}, ?, t.{{column}}, strftime('%Y-%m-%dT%H:%M:%fZ') FROM {{table}} AS t WHERE t._rowid_ IN (\x00)"

const CountWrites = "SELECT total_changes() + schema_version FROM pragma_schema_version"

const NoteCommit = "INSERT INTO syncgate_commits VALUES (?, ?, CAST(strftime('%s') AS INTEGER))\nON CONFLICT (tab) DO UPDATE SET number = excluded.number, committed_at = excluded.committed_at"

const ExpireCommits = "DELETE FROM syncgate_commits WHERE committed_at < strftime('%s', 'now', '-30 days') + 0"

const HasCommitted = "SELECT EXISTS (SELECT 1 FROM syncgate_commits WHERE tab = ? AND number = ?)"

const IsChanged = "(OLD.{{column}} IS NOT NEW.{{column}} COLLATE BINARY OR typeof(OLD.{{column}}) <> typeof(NEW.{{column}}))"

const HasNul = "(typeof(NEW.{{column}}) = 'text' AND instr(CAST(NEW.{{column}} AS BLOB), x'00'))"

const RequireKey = "SELECT RAISE(ABORT, {{message}}) WHERE {{keyHasNull}}"

const NoteReplacing = "INSERT INTO syncgate_replacing\nSELECT {{name}}, {{oldKey}}, {{marks}} FROM {{table}} AS OLD WHERE {{sameKey}}\nON CONFLICT (table_name, key) DO UPDATE SET marks = excluded.marks"

const NoteInsert = "SELECT RAISE(ABORT, 'a key of a synced table cannot have a NUL character') WHERE {{keyHasNul}};\nINSERT INTO syncgate_unsent (table_name, key, existed, new_marks, insert_id)\nSELECT {{name}}, {{newKey}}, marks IS NOT NULL, coalesce(marks, ' *'), iif(instr(coalesce(marks, '*'), '*'), abs(random() >> 12) + 1, NULL)\nFROM (SELECT (SELECT marks FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{newKey}}) AS marks)\nWHERE marks IS NOT ''\nON CONFLICT (table_name, key) DO UPDATE\nSET new_marks = {{joinedMarks}}, insert_id = coalesce(excluded.insert_id, insert_id), state = 0,\n    existed = existed AND (excluded.existed OR instr(new_marks || frozen_marks, '-'))"

const KeepNulls = "UPDATE syncgate_unsent SET new_marks = new_marks || {{marks}}\nWHERE table_name = {{name}} AND key = {{newKey}} AND NOT EXISTS (\n  SELECT 1 FROM syncgate_unsent WHERE table_name = {{name}} AND key = {{oldKey}} AND instr(new_marks || frozen_marks, '*'))"

const NoteUpdate = "INSERT INTO syncgate_unsent (table_name, key, existed, new_marks)\nSELECT {{name}}, {{newKey}}, 1, marks FROM (SELECT {{marks}} AS marks) WHERE marks <> ''\nON CONFLICT (table_name, key) DO UPDATE SET new_marks = {{joinedMarks}}, state = 0"

const NoteDelete = "DELETE FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{oldKey}};\nINSERT INTO syncgate_unsent (table_name, key, existed, new_marks) VALUES ({{name}}, {{oldKey}}, 1, ' -')\nON CONFLICT (table_name, key) DO UPDATE\nSET new_marks = {{joinedMarks}}, state = 0, ends_commit = 0, id = (SELECT max(id) + 1 FROM syncgate_unsent)"

const JoinedMarks = "iif(instr(new_marks || ' ', excluded.new_marks || ' '), new_marks, new_marks || excluded.new_marks)"

const CreateTrigger = "CREATE TRIGGER {{trigger}} {{event}} ON {{table}}\nWHEN NOT (SELECT paused FROM syncgate_capture) AND {{condition}}\nBEGIN\n{{body}};\nEND"

const RandomUUID = "(lower(\n  hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) || '-' ||\n  substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))))"

const ReadUnsent = "SELECT u.id, u.table_name, u.key, u.existed, u.new_marks, u.frozen_marks, u.insert_id, u.state, u.after_restore, u.ends_commit,\n  u.saved, c.length, c.versions\nFROM syncgate_unsent AS u\nLEFT JOIN syncgate_clocks AS c USING (table_name, key)\nWHERE {{condition}}"

const OldestToSend = "u.state IN (0, 2) ORDER BY u.id LIMIT ?"

const OldestOfTable = "+u.table_name = ? AND u.state IN (0, 2) AND u.id < ? ORDER BY u.id LIMIT ?"

const FirstBarrier = "SELECT coalesce(\n  (SELECT iif(instr(new_marks || frozen_marks, '-'), id, id + 1) FROM syncgate_unsent\n    WHERE state IN (0, 2) AND (ends_commit OR instr(new_marks || frozen_marks, '-')) ORDER BY id LIMIT 1),\n  (SELECT max(id) + 1 FROM syncgate_unsent))"

const WaitingRows = "u.state > 0 AND u.state = 1 ORDER BY u.existed DESC, u.id LIMIT ?"

const WithKeys = "u.table_name = ? AND u.key IN (\x00)"

const OfTable = "u.table_name = ? ORDER BY u.id"

const HasUnsent = "SELECT EXISTS (SELECT 1 FROM syncgate_unsent WHERE table_name = ?)"

const KeysWithDecimals = "SELECT key FROM syncgate_unsent WHERE table_name = ? AND key GLOB '*[0-9].[0-9]*'"

const JoinRespelled = "UPDATE syncgate_unsent AS ours\nSET new_marks = ours.new_marks || theirs.new_marks, frozen_marks = ours.frozen_marks || theirs.frozen_marks,\n    insert_id = coalesce(theirs.insert_id, ours.insert_id), state = 0\nFROM syncgate_unsent AS theirs\nWHERE ours.key = ? AND ours.table_name = theirs.table_name AND theirs.table_name = ? AND theirs.key = ?"

const Respell = "UPDATE OR IGNORE syncgate_unsent SET key = ? WHERE table_name = ? AND key = ?"

const ReadCells = "SELECT given.column1, {{types}}{{cells}}\nFROM (VALUES \x00) AS given\nCROSS JOIN {{table}} AS t ON {{sameKey}}"

const CellBytes = "iif(typeof(t.{{column}}) = 'text', CAST(t.{{column}} AS BLOB), t.{{column}})"

const FreezeMarks = "UPDATE syncgate_unsent\nSET frozen_marks = given.column2, new_marks = given.column3, saved = given.column4\nFROM (VALUES \x00) AS given\nWHERE id = given.column1"

const ReadWanted = "SELECT table_name, key, dismissed FROM syncgate_wanted WHERE obstacle IS NULL LIMIT ?"

const Want = "INSERT INTO syncgate_wanted VALUES \x00\nON CONFLICT (table_name, key) DO UPDATE SET dismissed = max(dismissed, excluded.dismissed), obstacle = excluded.obstacle"

const ReadUpload = "SELECT message FROM syncgate_upload"

const ReadUploadID = "SELECT id FROM syncgate_upload"

const WriteUpload = "INSERT INTO syncgate_upload VALUES (?, ?)"

const ClearUpload = "DELETE FROM syncgate_upload"

const ClearReplacing = "DELETE FROM syncgate_replacing WHERE true"

const DeleteByKeys = "DELETE FROM {{records}} WHERE table_name = ? AND key IN (\x00)"

const SetState = "UPDATE syncgate_unsent SET state = ? WHERE id IN (\x00)"

const RetryRefused = "UPDATE syncgate_unsent SET state = 2 WHERE state > 0 AND state = ?"

const RetryObstructed = "UPDATE syncgate_wanted SET obstacle = NULL WHERE obstacle IS NOT NULL"

const ReadBacklog = "SELECT\n  (SELECT count(*) FROM syncgate_unsent WHERE state > 0 AND state = 1),\n  EXISTS (SELECT 1 FROM syncgate_unsent WHERE state > 0 AND state = 2) OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE obstacle IS NULL),\n  (SELECT 'the row ' || quote(key) || ' of ' || table_name || ': ' || obstacle FROM syncgate_wanted WHERE obstacle IS NOT NULL LIMIT 1)"

const KeepNewMarks = "UPDATE syncgate_unsent SET existed = ?, frozen_marks = '', saved = NULL, after_restore = 0, state = 0 WHERE id = ?"

const NoteSent = "INSERT INTO syncgate_sent VALUES \x00\nON CONFLICT (table_name, key, mark) DO UPDATE SET upload = excluded.upload, number = excluded.number, sent_at = excluded.sent_at"

const ExpireSent = "DELETE FROM syncgate_sent WHERE sent_at < ?"
