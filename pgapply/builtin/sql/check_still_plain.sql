-- Ends a write whose outcome was predicted. It divides by zero if the table $1 has gained a rule or a trigger,
-- as it can while the write waits for a migration.
SELECT pg_catalog.set_config('syncgate.stamped', '', true), 1 / count(*)
FROM pg_catalog.pg_class
WHERE oid = $1 AND NOT relhasrules AND NOT EXISTS (
  SELECT FROM pg_catalog.pg_trigger
  WHERE tgrelid = $1 AND NOT tgisinternal
    AND tgfoid <> ALL ('{syncgate.capture(),syncgate.touch()}'::pg_catalog.regprocedure[]))
