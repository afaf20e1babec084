-- name: carryUnsent
UPDATE syncgate_unsent SET after_restore = max(after_restore, ?), state = iif(state = 1, 2, state);

-- name: clearSeen
DELETE FROM syncgate_seen;

-- name: lastLanded
-- A server that has had less than this from the device has been restored, even if it has forgotten the device since.
SELECT coalesce(max(upload), 0) FROM syncgate_sent;

-- name: lostWrites
-- The rows that were written after an upload, oldest first, with their marks and the numbers that go with two of them.
SELECT table_name, key, group_concat(' ' || mark, ''), max(iif(mark = '*', number, NULL)), max(iif(mark = '-', number, NULL))
FROM syncgate_sent
WHERE upload > ?
GROUP BY table_name, key
ORDER BY min(upload);

-- name: forgetLostWrites
DELETE FROM syncgate_sent WHERE upload > ?;

-- name: sendAgain
INSERT INTO syncgate_unsent (table_name, key, existed, new_marks, frozen_marks, insert_id) VALUES (?, ?, ?, '', ?, ?)
ON CONFLICT (table_name, key) DO UPDATE
SET existed = excluded.existed, frozen_marks = frozen_marks || excluded.frozen_marks, insert_id = coalesce(insert_id, excluded.insert_id);

-- name: unseenRows
-- The next rows that the server has not sent since the device started over, and that have no write of the device's own.
SELECT t._rowid_, {{key}}
FROM {{table}} AS t
WHERE t._rowid_ > ?
  AND NOT EXISTS (SELECT 1 FROM syncgate_seen WHERE table_name = {{name}} AND key = {{key}})
  AND NOT EXISTS (SELECT 1 FROM syncgate_unsent WHERE table_name = {{name}} AND key = {{key}})
ORDER BY t._rowid_
LIMIT 500;

-- name: setAside
INSERT INTO syncgate_set_aside
SELECT {{name}}, {{key}}, ?, t.{{column}}, strftime('%Y-%m-%dT%H:%M:%fZ') FROM {{table}} AS t WHERE t._rowid_ IN ({{rows}});
