-- Makes a database that was loaded from a dump look to the gateway like the one that was dumped.
-- It runs before the migration, and so with the functions of the release that made the dump.
DO $$
DECLARE
  v_newest CONSTANT bigint := (SELECT max(stamp::text::bigint) FROM syncgate.clocks);
BEGIN
  -- The dump's transactions, and the devices' snapshots just after them, must lie in this cluster's past.
  WHILE pg_current_xact_id()::text::bigint < v_newest + 1000 LOOP
    COMMIT;
  END LOOP;
  UPDATE syncgate.cluster SET identity = syncgate.cluster_identity();
  UPDATE syncgate.tables SET observed = syncgate.observe(relation);
END $$
