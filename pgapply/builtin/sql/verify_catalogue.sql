-- Starts each request: sets the planner up for this transaction, and returns the catalogue's fingerprint.
-- A statement is planned once for each connection, perhaps while its table is empty. With scans and sorts off, that plan
-- is still the right one when the table is large.
SELECT
  pg_catalog.set_config('enable_seqscan', 'off', true),
  pg_catalog.set_config('enable_sort', 'off', true),
  pg_catalog.set_config('enable_incremental_sort', 'off', true),
  pg_catalog.set_config('jit', 'off', true),
  pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true),
  syncgate.fingerprint($1, $2, $3)
