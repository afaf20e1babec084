-- After REPACK (CONCURRENTLY), which is new in PostgreSQL 19, a table looks empty to a snapshot from before it.
-- A STABLE function keeps its caller's snapshot while it waits for that table, and would report that nothing has changed,
-- or that no refused row is waiting. A VOLATILE one takes its snapshot once it has the lock.
-- new_stamps, changed_ledgers and column_hashes are VOLATILE for the same reason.

ALTER FUNCTION syncgate.rejections_to_retry VOLATILE;
ALTER FUNCTION syncgate.rejections_settled VOLATILE;
ALTER FUNCTION syncgate.find_known_keys VOLATILE;
