-- These have a hash of each member's sub, which must not outlast an erased user. A device may not have seen one of them yet,
-- so a write that names no member takes their place. It makes every device compare once, as a prune does anyway.
WITH dropped AS (
  DELETE FROM syncgate.member_touches
  WHERE (member, source, backend) IN (SELECT member, source, backend FROM syncgate.member_touches FOR UPDATE SKIP LOCKED)
  RETURNING source)
INSERT INTO syncgate.touches
SELECT source, pg_backend_pid(), pg_current_xact_id() FROM dropped GROUP BY source
ON CONFLICT (source, backend) DO UPDATE SET stamp = excluded.stamp
