-- A repair puts a synced table back after another program has dropped its triggers or rebuilt it.

-- name: hasLooseKey
-- A key that ignores case, say, would take two of the server's rows for one.
SELECT EXISTS (
  SELECT 1 FROM pragma_index_list(?) AS i, pragma_index_xinfo(i.name) AS c WHERE i.origin = 'pk' AND c.key AND upper(c.coll) <> 'BINARY');

-- name: resetCapture
DELETE FROM syncgate_capture;
INSERT INTO syncgate_capture VALUES (0, 0);

-- name: ownIndexes
SELECT name FROM sqlite_master WHERE type = 'index' AND name GLOB ?;

-- name: setAsideAll
-- A rebuilt table may have let in a row without a key.
INSERT INTO syncgate_set_aside
SELECT {{name}}, coalesce({{key}}, ''), ?, t.{{column}}, strftime('%Y-%m-%dT%H:%M:%fZ') FROM {{table}} AS t;

-- name: vanished
-- A condition for readUnsent. A row that has gone without the triggers seeing it must not go up as a delete.
u.table_name = ? AND NOT instr(u.new_marks || u.frozen_marks, '-') AND u.key NOT IN (SELECT {{key}} FROM {{table}} AS t);

-- name: finalizeRefusalsOf
UPDATE syncgate_refusals SET will_retry = 0 WHERE table_name = ? AND key IN ({{rows}});

-- name: hasSetAside
SELECT EXISTS (SELECT 1 FROM syncgate_set_aside WHERE table_name = ?);

-- name: dropNeedlessCopies
-- The rows whose cells are all in their table again, with the same values. One that is unsent may not be as the server has it.
DELETE FROM syncgate_set_aside
WHERE table_name = {{name}} AND key NOT IN (SELECT key FROM syncgate_unsent WHERE table_name = {{name}}) AND key IN (
  SELECT copy.key
  FROM {{table}} AS t JOIN syncgate_set_aside AS copy ON copy.table_name = {{name}} AND copy.key = {{key}}
  GROUP BY copy.key
  HAVING min(copy.value IS CASE copy.column_name {{cases}} END));
