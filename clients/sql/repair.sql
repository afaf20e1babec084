-- A repair puts a synced table back after another program has dropped its triggers or rebuilt it.

-- name: resetCapture
DELETE FROM syncgate_capture;
INSERT INTO syncgate_capture VALUES (0);

-- name: ownIndexes
SELECT name FROM sqlite_master WHERE type = 'index' AND name GLOB ?;

-- name: setAsideAll
-- A rebuilt table may have let in a row without a key.
INSERT INTO syncgate_set_aside
SELECT {{name}}, coalesce({{key}}, ''), ?, t.{{column}}, strftime('%Y-%m-%dT%H:%M:%fZ') FROM {{table}} AS t;

-- name: forgetVanished
-- An unsent row that has gone without the triggers seeing it must not go up as a delete.
DELETE FROM syncgate_unsent
WHERE table_name = ? AND NOT instr(new_marks || frozen_marks, '-') AND key NOT IN (SELECT {{key}} FROM {{table}} AS t);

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
