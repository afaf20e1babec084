-- name: readUnsent
SELECT u.id, u.table_name, u.key, u.existed, u.new_marks, u.frozen_marks, u.insert_id, u.state, u.after_restore, u.ends_commit,
  u.saved, c.length, c.versions
FROM syncgate_unsent AS u
LEFT JOIN syncgate_clocks AS c USING (table_name, key)
WHERE {{condition}};

-- name: oldestToSend
u.state IN (0, 2) ORDER BY u.id LIMIT ?;

-- name: oldestOfTable
-- The rows of one table, from before both the first delete and the end of the first transaction.
+u.table_name = ? AND u.state IN (0, 2) AND u.id < ? ORDER BY u.id LIMIT ?;

-- name: firstBarrier
SELECT coalesce(
  (SELECT iif(instr(new_marks || frozen_marks, '-'), id, id + 1) FROM syncgate_unsent
    WHERE state IN (0, 2) AND (ends_commit OR instr(new_marks || frozen_marks, '-')) ORDER BY id LIMIT 1),
  (SELECT max(id) + 1 FROM syncgate_unsent));

-- name: waitingRows
u.state > 0 AND u.state = 1 ORDER BY u.existed DESC, u.id LIMIT ?;

-- name: withKeys
u.table_name = ? AND u.key IN ({{rows}});

-- name: ofTable
u.table_name = ? ORDER BY u.id;

-- name: hasUnsent
SELECT EXISTS (SELECT 1 FROM syncgate_unsent WHERE table_name = ?);

-- name: keysWithDecimals
-- The keys of several columns that may have a real. Releases of SQLite differ in the digits that quote() gives one.
SELECT key FROM syncgate_unsent WHERE table_name = ? AND key GLOB '*[0-9].[0-9]*';

-- name: joinRespelled
-- If a row is queued under both spellings of its key, the entry with the first takes the marks of the other.
UPDATE syncgate_unsent AS ours
SET new_marks = ours.new_marks || theirs.new_marks, frozen_marks = ours.frozen_marks || theirs.frozen_marks,
    insert_id = coalesce(theirs.insert_id, ours.insert_id), state = 0
FROM syncgate_unsent AS theirs
WHERE ours.key = ? AND ours.table_name = theirs.table_name AND theirs.table_name = ? AND theirs.key = ?;

-- name: respell
-- Where joinRespelled has joined the two entries, this leaves the second as it is, for the client to delete.
UPDATE OR IGNORE syncgate_unsent SET key = ? WHERE table_name = ? AND key = ?;

-- name: readCells
-- For each key that has a row: its position, a letter for the type of each cell, and the cells. Text is read as bytes,
-- since drivers cut it at a NUL or mend what is not UTF-8, and the server must judge what was really written.
SELECT given.column1, {{types}}{{cells}}
FROM (VALUES {{rows}}) AS given
CROSS JOIN {{table}} AS t ON {{sameKey}};

-- name: cellBytes
iif(typeof(t.{{column}}) = 'text', CAST(t.{{column}} AS BLOB), t.{{column}});

-- name: freezeMarks
UPDATE syncgate_unsent
SET frozen_marks = given.column2, new_marks = given.column3, saved = given.column4
FROM (VALUES {{rows}}) AS given
WHERE id = given.column1;

-- name: readWanted
SELECT table_name, key, dismissed FROM syncgate_wanted WHERE obstacle IS NULL LIMIT ?;

-- name: want
INSERT INTO syncgate_wanted VALUES {{rows}}
ON CONFLICT (table_name, key) DO UPDATE SET dismissed = max(dismissed, excluded.dismissed), obstacle = excluded.obstacle;

-- name: readUpload
SELECT message FROM syncgate_upload;

-- name: readUploadID
SELECT id FROM syncgate_upload;

-- name: writeUpload
INSERT INTO syncgate_upload VALUES (?, ?);

-- name: clearUpload
DELETE FROM syncgate_upload;

-- name: clearReplacing
DELETE FROM syncgate_replacing WHERE true;

-- name: deleteByKeys
DELETE FROM {{records}} WHERE table_name = ? AND key IN ({{rows}});

-- name: setState
UPDATE syncgate_unsent SET state = ? WHERE id IN ({{rows}});

-- name: retryRefused
UPDATE syncgate_unsent SET state = 2 WHERE state > 0 AND state = ?;

-- name: retryObstructed
UPDATE syncgate_wanted SET obstacle = NULL WHERE obstacle IS NOT NULL;

-- name: readBacklog
SELECT
  (SELECT count(*) FROM syncgate_unsent WHERE state > 0 AND state = 1),
  EXISTS (SELECT 1 FROM syncgate_unsent WHERE state > 0 AND state = 2) OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE obstacle IS NULL),
  (SELECT 'the row ' || quote(key) || ' of ' || table_name || ': ' || obstacle FROM syncgate_wanted WHERE obstacle IS NOT NULL LIMIT 1);

-- name: keepNewMarks
-- The frozen writes are settled, and the row has been written again since.
UPDATE syncgate_unsent SET existed = ?, frozen_marks = '', saved = NULL, after_restore = 0, state = 0 WHERE id = ?;

-- name: noteSent
INSERT INTO syncgate_sent VALUES {{rows}}
ON CONFLICT (table_name, key, mark) DO UPDATE SET upload = excluded.upload, number = excluded.number, sent_at = excluded.sent_at;

-- name: expireSent
DELETE FROM syncgate_sent WHERE sent_at < ?;
