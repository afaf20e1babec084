-- name: addRefusal
INSERT INTO syncgate_refusals (table_name, key, reason, message, will_retry, row) VALUES {{rows}}
ON CONFLICT (table_name, key) WHERE will_retry DO UPDATE SET reason = excluded.reason, message = excluded.message, row = excluded.row;

-- name: dropWaitingRefusals
DELETE FROM syncgate_refusals WHERE will_retry AND table_name = ? AND key IN ({{rows}});

-- name: knowsRefusal
SELECT EXISTS (SELECT 1 FROM syncgate_refusals WHERE table_name = ? AND key = ?)
  OR EXISTS (SELECT 1 FROM syncgate_wanted WHERE table_name = ? AND key = ? AND dismissed);

-- name: listRefusals
SELECT id, table_name, reason, message, will_retry, row FROM syncgate_refusals ORDER BY id;

-- name: takeRefusal
DELETE FROM syncgate_refusals WHERE id = ? RETURNING table_name, key, will_retry;

-- name: countUnsettled
SELECT (SELECT count(*) FROM syncgate_unsent WHERE state = 0), (SELECT count(*) FROM syncgate_refusals);

-- name: addConflict
INSERT INTO syncgate_conflicts (table_name, key, column_name, lost, kept, device_won, by_delete) VALUES {{rows}};

-- name: listConflicts
SELECT id, table_name, key, column_name, lost, kept, device_won, by_delete FROM syncgate_conflicts ORDER BY id;

-- name: clearConflicts
DELETE FROM syncgate_conflicts;

-- name: dropConflicts
DELETE FROM syncgate_conflicts WHERE id IN ({{rows}});
