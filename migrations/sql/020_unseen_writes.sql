-- Writes that the capture triggers did not see: putting the triggers back, and comparing a table with its clocks.

CREATE FUNCTION syncgate.create_subscription_trigger(p_relation regclass, p_table integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF syncgate.has_subscription_trigger(p_relation) THEN
    RETURN;
  END IF;
  -- A subscription's worker has no query. Other sessions that set session_replication_role keep the faster statement triggers.
  EXECUTE format($sql$
    CREATE OR REPLACE TRIGGER syncgate_subscription AFTER INSERT OR UPDATE OR DELETE ON %1$s
    FOR EACH ROW WHEN (pg_catalog.current_query() IS NULL) EXECUTE FUNCTION syncgate.capture(%2$s);
    ALTER TABLE %1$s ENABLE REPLICA TRIGGER syncgate_subscription$sql$, p_relation, p_table);
END $$;

CREATE FUNCTION syncgate.restore_triggers(p_table syncgate.tables) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT (syncgate.observe(p_table.relation) -> 'captured')::boolean THEN
    PERFORM syncgate.create_triggers(p_table.relation, p_table.id);
    -- This tells the next reconcile that writes may have been missed.
    UPDATE syncgate.tables SET observed = observed || '{"captured": false}' WHERE id = p_table.id;
  END IF;
  PERFORM syncgate.create_subscription_trigger(p_table.relation, p_table.id);
END $$;
COMMENT ON FUNCTION syncgate.restore_triggers IS 'Puts back the capture triggers of a table that are missing, disabled, or no longer set to fire always.';

CREATE FUNCTION syncgate.can_repair_triggers(p_relation oid) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pg_has_role(relowner, 'USAGE') AND has_schema_privilege(relnamespace, 'USAGE')
    AND NOT (syncgate.has_subscription_trigger(oid) AND (syncgate.observe(oid) -> 'captured')::boolean)
  FROM pg_class WHERE oid = p_relation
$$;
COMMENT ON FUNCTION syncgate.can_repair_triggers IS 'Whether a table needs restore_triggers, and the caller may run that.';

CREATE FUNCTION syncgate.repair_triggers() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- While this waits for a table, the application's writes queue behind it.
SET lock_timeout = '200ms' AS $$
DECLARE
  v_table syncgate.tables;
BEGIN
  PERFORM syncgate.require_gateway();
  FOR v_table IN SELECT * FROM syncgate.tables WHERE syncgate.can_repair_triggers(relation) ORDER BY id LOOP
    BEGIN
      EXECUTE format('LOCK %s IN SHARE ROW EXCLUSIVE MODE', v_table.relation);
      -- It may have been disabled while we waited.
      PERFORM syncgate.restore_triggers(t) FROM syncgate.tables t WHERE id = v_table.id AND relation = v_table.relation;
    EXCEPTION WHEN lock_not_available OR undefined_table OR insufficient_privilege THEN
      -- A load or a migration is under way. Gateways try again every few seconds.
      NULL;
    END;
  END LOOP;
END $$;
COMMENT ON FUNCTION syncgate.repair_triggers IS 'Restores the triggers of every table that is not busy. Reconcile afterwards, in another transaction.';

-- The triggers on a declared dependency cannot be put back, since the declaration names the table as it was.
-- Without a source, gateways compare on every pull, which is slower and always right.
CREATE OR REPLACE FUNCTION syncgate.touch_source(p_relation oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT source
  FROM pg_class, md5(p_relation::regclass::text) AS source
  WHERE oid = p_relation
    AND (relkind = 'p' OR NOT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = p_relation))
    -- After a rename, the policy's function may be reading another table of the old name.
    AND 2 = (
      SELECT count(*) FROM pg_trigger
      WHERE tgrelid = p_relation AND tgfoid = 'syncgate.touch()'::regprocedure AND tgenabled = 'A'
        AND starts_with(encode(tgargs, 'escape'), source))
$$;

CREATE FUNCTION syncgate.synced_table(p_relation regclass) RETURNS syncgate.tables
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_table syncgate.tables;
BEGIN
  SELECT * INTO v_table FROM syncgate.tables WHERE relation = p_relation AND ready;
  IF NOT FOUND THEN
    RAISE undefined_table USING MESSAGE = format('%s does not sync on the built-in engine; enable it first', p_relation);
  ELSIF syncgate.obstacle(p_relation) IS NOT NULL THEN
    RAISE invalid_table_definition USING MESSAGE = format('%s cannot sync: %s', p_relation, syncgate.obstacle(p_relation));
  END IF;
  RETURN v_table;
END $$;
COMMENT ON FUNCTION syncgate.synced_table IS 'The record of a table that syncs. For any other it raises an error that says why not.';

CREATE FUNCTION syncgate.check_table(
  p_relation regclass, OUT row_count bigint, OUT rows_without_clock bigint, OUT clocks_without_row bigint, OUT missed_writes boolean)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  v_table  CONSTANT syncgate.tables := syncgate.synced_table(p_relation);
  v_now    CONSTANT jsonb := syncgate.observe(p_relation);
  v_forced CONSTANT boolean := row_security_active(p_relation);
BEGIN
  missed_writes := NOT (v_now -> 'captured')::boolean OR NOT (v_table.observed -> 'captured')::boolean
    OR v_now -> 'capture' <> v_table.observed -> 'capture' AND syncgate.is_home_cluster();
  IF v_forced THEN
    EXECUTE format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', p_relation);
  END IF;
  EXECUTE format($sql$
    SELECT count(r.key), count(*) FILTER (WHERE c.key IS NULL), count(*) FILTER (WHERE r.key IS NULL)
    FROM (SELECT %s FROM %s t) AS r (key)
    FULL JOIN (SELECT key FROM syncgate.clocks WHERE table_id = $1 AND syncgate.is_alive(length)) AS c ON c.key = r.key$sql$,
    syncgate.key_expression(p_relation, 't'), p_relation)
  INTO row_count, rows_without_clock, clocks_without_row USING v_table.id;
  IF v_forced THEN
    EXECUTE format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', p_relation);
  END IF;
END $$;
COMMENT ON FUNCTION syncgate.check_table IS
  'Public. Compares the keys of a table with its clocks, and says whether its triggers have been off since the last reconcile. It changes nothing.';

CREATE FUNCTION syncgate.repair_table(p_relation regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    RAISE 'repair tables in a READ COMMITTED transaction: an older snapshot could miss rows';
  END IF;
  PERFORM syncgate.restore_triggers(syncgate.synced_table(p_relation));
  -- In the order in which reconcile takes its locks.
  PERFORM FROM syncgate.cluster FOR UPDATE;
  UPDATE syncgate.tables SET observed = observed || '{"captured": false}' WHERE relation = p_relation;
  PERFORM syncgate.reconcile();
END $$;
COMMENT ON FUNCTION syncgate.repair_table IS
  'Public. Restores the triggers of a table, makes its clocks agree with its rows, and sends every value to the devices again.';

CALL syncgate.restrict_functions(
  'syncgate.has_subscription_trigger', 'syncgate.create_subscription_trigger', 'syncgate.restore_triggers', 'syncgate.can_repair_triggers',
  'syncgate.repair_triggers', 'syncgate.synced_table', 'syncgate.check_table', 'syncgate.repair_table');
GRANT EXECUTE ON FUNCTION syncgate.repair_triggers TO PUBLIC;
