-- Whoever waits for a lock makes all who come later wait too. So a migration gives up soon, and is tried again.
SET LOCAL lock_timeout = '200ms';

-- Makes sure that syncgate.schema_version says which migrations the database has.
DO $$
BEGIN
  -- CREATE SCHEMA IF NOT EXISTS would need a privilege on the database even where the schema is there.
  IF pg_catalog.to_regnamespace('syncgate') IS NULL THEN
    CREATE SCHEMA syncgate;
  END IF;
  IF pg_catalog.to_regclass('syncgate.schema_version') IS NULL THEN
    CREATE TABLE syncgate.schema_version (version integer NOT NULL);
  END IF;
  IF (SELECT pg_catalog.count(*) FROM syncgate.schema_version) > 1 THEN
    RAISE 'a data dump was loaded after syncgate migrate had run, so the schema syncgate has the records of two databases; '
      'start again with an empty database, and load the schema and then the data with no migrate in between';
  ELSIF EXISTS (SELECT FROM syncgate.schema_version) THEN
    RETURN;
  END IF;
  -- A dump of the schema alone leaves the row out, and so the version is in a function too. Version 13 had none.
  IF pg_catalog.to_regproc('syncgate.built_version') IS NOT NULL THEN
    INSERT INTO syncgate.schema_version VALUES (syncgate.built_version());
  ELSE
    INSERT INTO syncgate.schema_version VALUES (CASE WHEN pg_catalog.to_regproc('syncgate.gateway') IS NULL THEN 0 ELSE 13 END);
  END IF;
END $$;
