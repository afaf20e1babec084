-- Runs the migrations that the database lacks. If a lock is not to be had, it lets go of all the others, and starts again.
DO $migrate$
DECLARE
  v_deadline CONSTANT timestamptz := pg_catalog.clock_timestamp() + interval '5 minutes';
BEGIN LOOP BEGIN

{{steps}}

EXECUTE $migration$

{{end}}
$migration$;

RETURN;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
  IF pg_catalog.clock_timestamp() > v_deadline THEN
    RAISE;
  END IF;
  PERFORM pg_catalog.pg_sleep(1);
END; END LOOP; END $migrate$;
