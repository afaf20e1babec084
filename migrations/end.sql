-- Records the new version.
DO $$
BEGIN
  IF (SELECT version FROM syncgate.schema_version) < {{version}} THEN
    ALTER TABLE syncgate.schema_version ALTER version SET DEFAULT {{version}};
    UPDATE syncgate.schema_version SET version = DEFAULT;
  END IF;
  -- After a dump of the schema alone, this enables the tables that have our triggers.
  IF NOT EXISTS (SELECT FROM syncgate.cluster) THEN
    PERFORM syncgate.reconcile();
  END IF;
END $$;
