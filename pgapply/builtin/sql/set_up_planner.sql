-- Starts each request. A statement is planned once for each connection, perhaps while its table is empty. With scans and sorts
-- off, that plan is still the right one when the table is large. Memoize builds a hash table for keys that never repeat.
SELECT
  pg_catalog.set_config('enable_seqscan', 'off', true),
  pg_catalog.set_config('enable_sort', 'off', true),
  pg_catalog.set_config('enable_incremental_sort', 'off', true),
  pg_catalog.set_config('enable_memoize', 'off', true),
  pg_catalog.set_config('jit', 'off', true),
  pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true)
