-- The clocks of deleted rows, and all those of tables that no longer sync, each with the time since when.
SELECT c.id, coalesce(CASE WHEN c.length % 2 = 0 THEN c.deleted_at END, t.stopped_at)
FROM syncgate.clocks c JOIN syncgate.tables t ON t.id = c.table_id
WHERE c.length % 2 = 0 AND c.deleted_at IS NOT NULL OR t.relation IS NULL
