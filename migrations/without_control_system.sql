-- This released migration calls pg_control_system(), which a server may have revoked. Only there, the call is left out.
-- Migration 022 replaces the function that makes it.
DO $fallback$
DECLARE
  v_migration text := $released$

{{migration}}
$released$;
BEGIN
  IF NOT pg_catalog.has_function_privilege('pg_catalog.pg_control_system()', 'EXECUTE') THEN
    v_migration := pg_catalog.replace(v_migration, '(pg_catalog.pg_control_system()).system_identifier', '0');
  END IF;
  EXECUTE v_migration;
END $fallback$;
