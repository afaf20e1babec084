-- Drops those of the clocks $1 that are still as dead_clocks found them, dead since $2 or before, and counts them. A locked
-- clock is skipped, because its key is being inserted again.
WITH dropped AS (
  DELETE FROM syncgate.clocks
  WHERE id = ANY (ARRAY(
    SELECT c.id
    FROM syncgate.clocks c JOIN syncgate.tables t ON t.id = c.table_id
    WHERE c.id = ANY ($1) AND (c.length % 2 = 0 AND c.deleted_at <= $2 OR t.relation IS NULL AND t.stopped_at <= $2)
    FOR UPDATE OF c SKIP LOCKED))
  RETURNING coalesce(length, 1) AS length
), noted AS (
  -- A row of a table that no longer syncs was alive, and a device may have deleted it since.
  UPDATE syncgate.cluster
  SET prunes = prunes + 1, pruned_length = greatest(pruned_length, (SELECT max(length + length % 2) FROM dropped))
  WHERE EXISTS (TABLE dropped))
SELECT count(*) FROM dropped
