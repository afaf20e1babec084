-- Makes the policies of tasks bind the owner of the schema syncgate. The benchmark installs that as a superuser, whom none
-- would bind, so it first hands it to a plain role.
DO $$
DECLARE
  v_statement text;
BEGIN
  IF pg_catalog.to_regrole('plain_owner') IS NULL THEN
    CREATE ROLE plain_owner;
  END IF;
  FOR v_statement IN
    SELECT format('ALTER ROUTINE %s OWNER TO plain_owner', oid::regprocedure) FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace
    UNION ALL
    SELECT format('ALTER TABLE %s OWNER TO plain_owner', oid::regclass) FROM pg_class
    WHERE relkind IN ('r', 'v') AND relnamespace IN ('syncgate'::regnamespace, 'public'::regnamespace)
  LOOP
    EXECUTE v_statement;
  END LOOP;
END $$;
ALTER SCHEMA syncgate OWNER TO plain_owner;
GRANT USAGE ON SCHEMA auth TO plain_owner;
ALTER TABLE tasks FORCE ROW LEVEL SECURITY
