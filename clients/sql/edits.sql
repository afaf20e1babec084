-- The record of writes to merging columns, in syncgate_edits. docs/client-file.md explains it.
--
-- A write's upload is -2 while its mark is new, -1 once that is frozen, and then the number of the upload that took it. A row
-- without a write has 0. SQLite only uses the index of unsent writes for a statement that says "upload < 0" in just those words.

-- name: noteEdit
-- It runs before the write, so that writes by the app's own triggers are noted in their order. One that then does not happen
-- leaves no mark, and dropUnmarkedEdits takes it back.
INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, value, upload)
SELECT {{name}}, {{oldKey}}, {{position}}, randomblob(16), 1, OLD.{{column}}, -2
{{source}} {{isChanged}};

-- name: fromReplacedRow
FROM {{table}} AS OLD WHERE {{sameKey}} AND;

-- name: noteFirstValue
INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, upload)
SELECT {{name}}, {{newKey}}, {{position}}, randomblob(16), 0, -2
WHERE instr(coalesce((SELECT marks FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{newKey}}), '*'), '*');

-- name: createEditsTrigger
-- Keeps the record small. It drops a row that only repeats the new row's value, and keeps of a long text only the bytes that
-- differ from the next row's. Each search halves its step, and takes the step if those bytes are the same.
-- A key of several columns with a real can be spelled in two ways, so the row before may not be the cell's last.
CREATE TRIGGER IF NOT EXISTS syncgate_edits_shorten AFTER INSERT ON syncgate_edits
WHEN NEW.has_base AND NOT (NEW.key GLOB '*,*' AND NEW.key GLOB '*[0-9].[0-9]*')
BEGIN
  DELETE FROM syncgate_edits
  WHERE id = {{previous}} AND write_id IS NULL AND has_base AND value IS NEW.value AND typeof(value) = typeof(NEW.value);
  UPDATE syncgate_edits SET
    head = (
      WITH RECURSIVE search (same, step) AS (
        SELECT 0, length({{old}}) / 2
        UNION ALL
        SELECT same + iif(substr({{old}}, same + 1, step) = substr({{new}}, same + 1, step), step, 0), (step + (step > 1)) / 2
        FROM search WHERE step)
      SELECT max(same) FROM search),
    tail = (
      WITH RECURSIVE search (same, step) AS (
        SELECT 0, length({{old}}) / 2
        UNION ALL
        SELECT same + iif(substr({{old}}, -same - step, step) = substr({{new}}, -same - step, step), step, 0), (step + (step > 1)) / 2
        FROM search WHERE step)
      SELECT max(same) FROM search)
  WHERE id = {{previous}} AND typeof(value) = 'text' AND typeof(NEW.value) = 'text' AND length({{old}}) > 200;
  UPDATE syncgate_edits SET
    head = min(head, length({{old}})),
    tail = max(0, min(tail, length({{old}}) - head, length({{new}}) - head))
  WHERE id = {{previous}} AND typeof(value) = 'text' AND head IS NOT NULL;
  -- Setting the id makes SQLite store the row anew. Shortened in place, it would keep a page to itself.
  UPDATE syncgate_edits SET id = id, value = substr({{old}}, head + 1, length({{old}}) - head - tail)
  WHERE id = {{previous}} AND typeof(value) = 'text' AND head IS NOT NULL;
END;

-- name: previousEdit
(SELECT max(id) FROM syncgate_edits WHERE table_name = NEW.table_name AND key = NEW.key AND position = NEW.position AND id < NEW.id);

-- name: noteUnknownBase
-- A column has begun to merge. What was written to it before has no base, and follows the default rule.
INSERT INTO syncgate_edits (table_name, key, position, write_id, has_base, upload)
SELECT table_name, key, {{position}}, randomblob(16), 0, iif(instr(new_marks, '*') OR instr(new_marks || ' ', ' {{position}} '), -2, -1)
FROM syncgate_unsent
WHERE table_name = {{name}} AND (instr(new_marks || frozen_marks, '*') OR instr(new_marks || frozen_marks || ' ', ' {{position}} '));

-- name: noteLastValues
-- Notes what the unsent writes have left in their cells, before a page or a change of type replaces that.
INSERT INTO syncgate_edits (table_name, key, position, has_base, value, upload)
SELECT {{name}}, {{key}}, {{position}}, 1, t.{{column}}, 0
FROM (VALUES {{rows}}) AS given
CROSS JOIN {{table}} AS t ON {{sameKey}}
WHERE EXISTS (
  SELECT 1 FROM syncgate_edits INDEXED BY syncgate_edits_unsent
  WHERE table_name = {{name}} AND key = {{key}} AND position = {{position}} AND upload < 0);

-- name: dropUnmarkedEdits
-- Takes back the writes that did not happen, or that have been refused for good, dismissed, or deleted with their row.
UPDATE syncgate_edits AS e SET write_id = NULL, upload = 0
WHERE upload < 0 AND NOT EXISTS (
  SELECT 1 FROM (SELECT iif(e.upload = -1, frozen_marks, new_marks) AS marks FROM syncgate_unsent WHERE table_name = e.table_name AND key = e.key)
  WHERE instr(marks, '*') OR instr(marks || ' ', ' ' || e.position || ' '));

-- name: mayLackServerValues
-- An unsent edit holds the server's value of its cell back, and a dismissed row has yet to be fetched.
SELECT EXISTS (SELECT 1 FROM syncgate_edits WHERE upload < 0) OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE dismissed);

-- name: readEdits
-- For some rows, each cell's record from its first unsent write on. Only those writes come with their id.
SELECT e.key, e.position, e.id, iif(e.upload < 0, e.write_id, NULL), e.has_base, e.head, e.tail,
  iif(e.head IS NULL, substr(typeof(e.value), 1, 1), 't'), iif(typeof(e.value) = 'text', CAST(e.value AS BLOB), e.value)
FROM (
  SELECT table_name, key, position, min(id) AS first FROM syncgate_edits INDEXED BY syncgate_edits_unsent
  WHERE table_name = ? AND key IN ({{rows}}) AND upload < 0
  GROUP BY key, position) AS cell
CROSS JOIN syncgate_edits AS e ON e.table_name = cell.table_name AND e.key = cell.key AND e.position = cell.position AND e.id >= first
ORDER BY e.id;

-- name: freezeEdits
-- Each row has a cell, and the id of its last write that goes in the upload.
UPDATE syncgate_edits SET upload = iif(id <= given.column4, -1, -2)
FROM (VALUES {{rows}}) AS given
WHERE table_name = given.column1 AND key = given.column2 AND position = given.column3 AND upload < 0;

-- name: freezeEditsOfTable
UPDATE syncgate_edits SET upload = -1 WHERE table_name = ? AND upload < 0;

-- name: settleEdits
UPDATE syncgate_edits INDEXED BY syncgate_edits_unsent SET upload = ?, sent_at = ?
WHERE table_name = ? AND key IN ({{rows}}) AND upload < 0 AND upload = -1;

-- name: settleWrites
-- The writes that a backup or a copy of the file has sent before.
UPDATE syncgate_edits INDEXED BY syncgate_edits_unsent SET upload = ?, sent_at = ?
WHERE table_name = ? AND key = ? AND upload < 0 AND write_id IN ({{rows}});

-- name: unsettleEdits
UPDATE syncgate_edits SET upload = -1 WHERE upload > max(?, 0);

-- name: respellEdits
UPDATE syncgate_edits SET key = ? WHERE table_name = ? AND key = ?;

-- name: expireEdits
-- Of each cell it keeps the unsent writes, and those that a restored server may need: since a time, and within 8 MiB unless
-- they were in the cell's last upload. A row needs those after it, so only the oldest can go.
DELETE FROM syncgate_edits WHERE id IN (
  SELECT id FROM (
    SELECT id, max(is_needed) OVER (PARTITION BY table_name, key, position ORDER BY id) AS is_kept
    FROM (
      SELECT id, table_name, key, position,
        upload < 0 OR upload > 0 AND sent_at >= ? AND (upload = max(upload) OVER newer OR sum(size) OVER newer <= 8388608) AS is_needed
      FROM (SELECT id, table_name, key, position, upload, sent_at, 64 + coalesce(length(value), 0) AS size FROM syncgate_edits)
      WINDOW newer AS (PARTITION BY table_name, key, position ORDER BY id DESC)))
  WHERE NOT is_kept);
