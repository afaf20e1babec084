-- The triggers that capture writes to one synced table. They use only UPSERT, because the outer statement's OR IGNORE or
-- OR REPLACE would override any other conflict clause.

-- name: isChanged
-- Plain IS would take 1, 1.0 and '1' for the same value.
(OLD.{{column}} IS NOT NEW.{{column}} COLLATE BINARY OR typeof(OLD.{{column}}) <> typeof(NEW.{{column}}));

-- name: hasNul
(typeof(NEW.{{column}}) = 'text' AND instr(CAST(NEW.{{column}} AS BLOB), x'00'));

-- name: requireKey
-- NOT NULL would refuse it too, but would not say why, and would let OR IGNORE drop the row in silence.
SELECT RAISE(ABORT, {{message}}) WHERE {{keyHasNull}};

-- name: noteReplacing
-- Here OLD is the row that NEW would replace.
INSERT INTO syncgate_replacing
SELECT {{name}}, {{oldKey}}, {{marks}} FROM {{table}} AS OLD WHERE {{sameKey}}
ON CONFLICT (table_name, key) DO UPDATE SET marks = excluded.marks;

-- name: noteInsert
-- One of the app's triggers may have updated the new row already, which has noted it as one that existed.
SELECT RAISE(ABORT, 'a key of a synced table cannot have a NUL character') WHERE {{keyHasNul}};
INSERT INTO syncgate_unsent (table_name, key, existed, new_marks, insert_id)
SELECT {{name}}, {{newKey}}, marks IS NOT NULL, coalesce(marks, ' *'), iif(instr(coalesce(marks, '*'), '*'), abs(random() >> 12) + 1, NULL)
FROM (SELECT (SELECT marks FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{newKey}}) AS marks)
WHERE marks IS NOT ''
ON CONFLICT (table_name, key) DO UPDATE
SET new_marks = {{joinedMarks}}, insert_id = coalesce(excluded.insert_id, insert_id), state = 0,
    existed = existed AND (excluded.existed OR instr(new_marks || frozen_marks, '-'));

-- name: keepNulls
-- After a change of key, a NULL that the server had must stay one, and not be taken for a column that an insert left out.
UPDATE syncgate_unsent SET new_marks = new_marks || {{marks}}
WHERE table_name = {{name}} AND key = {{newKey}} AND NOT EXISTS (
  SELECT 1 FROM syncgate_unsent WHERE table_name = {{name}} AND key = {{oldKey}} AND instr(new_marks || frozen_marks, '*'));

-- name: noteUpdate
INSERT INTO syncgate_unsent (table_name, key, existed, new_marks)
SELECT {{name}}, {{newKey}}, 1, marks FROM (SELECT {{marks}} AS marks) WHERE marks <> ''
ON CONFLICT (table_name, key) DO UPDATE SET new_marks = {{joinedMarks}}, state = 0;

-- name: noteDelete
-- A delete moves to the end of the queue, behind the writes that have taken its children away from it.
DELETE FROM syncgate_replacing WHERE table_name = {{name}} AND key = {{oldKey}};
INSERT INTO syncgate_unsent (table_name, key, existed, new_marks) VALUES ({{name}}, {{oldKey}}, 1, ' -')
ON CONFLICT (table_name, key) DO UPDATE
SET new_marks = {{joinedMarks}}, state = 0, ends_commit = 0, id = (SELECT max(id) + 1 FROM syncgate_unsent);

-- name: joinedMarks
iif(instr(new_marks || ' ', excluded.new_marks || ' '), new_marks, new_marks || excluded.new_marks);

-- name: createTrigger
CREATE TRIGGER {{trigger}} {{event}} ON {{table}}
WHEN NOT (SELECT paused FROM syncgate_capture) AND {{condition}}
BEGIN
{{body}};
END;

-- name: randomUUID
(lower(
  hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) || '-' ||
  substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))));
