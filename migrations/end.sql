-- Records the new version. This must lock no table against reading: requests read schema_version while they hold other locks.
DO $$
BEGIN
  IF (SELECT version FROM syncgate.schema_version) < {{version}} THEN
    UPDATE syncgate.schema_version SET version = {{version}};
    CREATE OR REPLACE FUNCTION syncgate.built_version() RETURNS integer
    LANGUAGE sql STABLE RETURN {{version}};
    CREATE OR REPLACE FUNCTION syncgate.oldest_program(p_version integer) RETURNS integer
    LANGUAGE sql STABLE RETURN CASE p_version WHEN {{version}} THEN {{oldest}} ELSE p_version END;
  END IF;
  -- After a dump of the schema alone, this enables the tables that have our triggers.
  IF NOT EXISTS (SELECT FROM syncgate.cluster) THEN
    PERFORM syncgate.reconcile();
  END IF;
END $$;
