-- Publications, and databases that were loaded from a dump in more than one step.

-- A publication FOR ALL TABLES forbids updates of a table that has no key.
ALTER TABLE syncgate.cluster REPLICA IDENTITY FULL;
ALTER TABLE syncgate.schema_version REPLICA IDENTITY FULL;

CREATE PROCEDURE syncgate.restrict_table(p_table regclass)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_grantee text;
BEGIN
  EXECUTE (SELECT format('ALTER TABLE %s OWNER TO %s', p_table, relowner::regrole) FROM pg_class WHERE oid = 'syncgate.devices'::regclass);
  FOR v_grantee IN
    SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl) WHERE oid = p_table AND grantee <> relowner
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s', p_table, v_grantee);
  END LOOP;
END $$;
COMMENT ON PROCEDURE syncgate.restrict_table IS 'For migrations: what restrict_functions does, for a new table.';

CALL syncgate.restrict_functions('syncgate.restrict_table');

-- A server may have revoked pg_control_system(). A restore must be noticed there too, and object ids will not do, since two
-- new clusters give out the same ones. But a dump does not have a materialized view's rows: the restore computes them anew.

CREATE MATERIALIZED VIEW syncgate.restore_mark AS SELECT pg_catalog.gen_random_uuid() AS mark;
COMMENT ON MATERIALIZED VIEW syncgate.restore_mark IS 'A random value that changes with each restore of a dump. To refresh it counts as a restore.';
CALL syncgate.restrict_table('syncgate.restore_mark');

CREATE OR REPLACE FUNCTION syncgate.cluster_identity() RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- The owner is asked about, so that a superuser gets the same answer.
  IF has_function_privilege((SELECT relowner FROM pg_class WHERE oid = 'syncgate.cluster'::regclass), 'pg_control_system()', 'EXECUTE') THEN
    RETURN concat_ws(':', (pg_control_system()).system_identifier, 'syncgate.clocks'::regclass::oid);
  ELSIF (SELECT relispopulated FROM pg_class WHERE oid = 'syncgate.restore_mark'::regclass) THEN
    RETURN (SELECT mark::text FROM syncgate.restore_mark);
  END IF;
  RETURN 'unmarked';
END $$;
COMMENT ON FUNCTION syncgate.cluster_identity IS 'Names this database in this cluster. It changes when a dump is restored.';

CREATE FUNCTION syncgate.is_home_cluster() RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT identity = syncgate.cluster_identity() FROM syncgate.cluster);
END $$;
COMMENT ON FUNCTION syncgate.is_home_cluster IS
  'True once the clocks are reconciled here, false if they came with a dump, and NULL if the dump had no data, or not yet.';

CREATE FUNCTION syncgate.adopt_triggers() RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO syncgate.tables (id, relation, name, ready) OVERRIDING SYSTEM VALUE
  SELECT DISTINCT split_part(encode(tgargs, 'escape'), E'\\000', 1)::integer, c.oid, relname, true
  FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid
  WHERE tgfoid = 'syncgate.capture()'::regprocedure AND NOT relispartition
  ORDER BY c.oid
  ON CONFLICT DO NOTHING;
END $$;
COMMENT ON FUNCTION syncgate.adopt_triggers IS 'Enables the tables that have capture triggers. After a dump of the schema alone, nothing else says which they are.';

CREATE FUNCTION syncgate.start_epoch() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  v_table    regclass;
  v_sequence regclass;
BEGIN
  -- A dump of the schema alone leaves the mark empty.
  IF syncgate.cluster_identity() = 'unmarked' THEN
    REFRESH MATERIALIZED VIEW syncgate.restore_mark;
  END IF;
  UPDATE syncgate.cluster SET identity = syncgate.cluster_identity(), epoch = epoch + 1;
  IF NOT FOUND THEN
    INSERT INTO syncgate.cluster (identity, epoch) VALUES (syncgate.cluster_identity(), 1);
    PERFORM syncgate.adopt_triggers();
  END IF;
  -- A stamp from the old cluster may lie in this one's future, where it would look new on every pull.
  UPDATE syncgate.clocks SET stamp = '0', born = '0' WHERE stamp >= pg_snapshot_xmax(pg_current_snapshot());
  DELETE FROM syncgate.touches;
  DELETE FROM syncgate.member_touches;
  -- A subscription copies rows, and not the sequences that numbered them.
  FOREACH v_table IN ARRAY '{syncgate.tables,syncgate.clocks,syncgate.devices,syncgate.rejections}'::regclass[] LOOP
    v_sequence := pg_get_serial_sequence(v_table::text, 'id');
    EXECUTE format('SELECT setval($1, max(id)) FROM %s HAVING max(id) > coalesce(pg_sequence_last_value($1), 0)', v_table) USING v_sequence;
  END LOOP;
END $$;
COMMENT ON FUNCTION syncgate.start_epoch IS 'Makes this cluster the home of clocks that came from another.';

CREATE FUNCTION syncgate.needs_reconcile(p_table syncgate.tables) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT p_table.replaced <> (syncgate.replacement(p_table) IS NOT NULL) OR p_table.relation IS NOT NULL AND (
    p_table.observed IS NULL OR p_table.observed IS DISTINCT FROM syncgate.observe(p_table.relation)
    OR p_table.places[cardinality(p_table.places)] IS DISTINCT FROM syncgate.place_of(p_table.relation))
$$;

CREATE OR REPLACE FUNCTION syncgate.reconcile() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  v_restored boolean;
  v_table    syncgate.tables;
BEGIN
  PERFORM syncgate.require_gateway();
  -- One reconcile runs at a time.
  PERFORM FROM syncgate.cluster FOR UPDATE;
  IF NOT FOUND THEN
    LOCK syncgate.cluster IN EXCLUSIVE MODE;
  END IF;
  v_restored := syncgate.is_home_cluster() IS NOT TRUE;
  IF v_restored THEN
    PERFORM syncgate.start_epoch();
  END IF;
  FOR v_table IN SELECT * FROM syncgate.tables t WHERE relation IS NOT NULL AND (v_restored OR syncgate.needs_reconcile(t)) ORDER BY id LOOP
    PERFORM syncgate.reconcile_table(v_table, v_restored);
  END LOOP;
  UPDATE syncgate.tables t SET replaced = NOT replaced WHERE replaced <> (syncgate.replacement(t) IS NOT NULL);
END $$;

CALL syncgate.restrict_functions('syncgate.is_home_cluster', 'syncgate.adopt_triggers', 'syncgate.start_epoch', 'syncgate.needs_reconcile');
