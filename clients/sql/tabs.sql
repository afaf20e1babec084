-- name: countWrites
-- It differs after a transaction that has changed anything.
SELECT total_changes() + schema_version FROM pragma_schema_version;

-- name: noteCommit
INSERT INTO syncgate_commits VALUES (?, ?, CAST(strftime('%s') AS INTEGER))
ON CONFLICT (tab) DO UPDATE SET number = excluded.number, committed_at = excluded.committed_at;

-- name: expireCommits
DELETE FROM syncgate_commits WHERE committed_at < strftime('%s', 'now', '-30 days') + 0;

-- name: hasCommitted
SELECT EXISTS (SELECT 1 FROM syncgate_commits WHERE tab = ? AND number = ?);
