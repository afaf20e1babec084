-- Devices know a table by its name, and the triggers stay with the table. When another table takes that name, only the
-- operator knows which of the two the devices should follow. Until that is said, requests fail.

ALTER TABLE syncgate.tables
  ADD places     text[] NOT NULL DEFAULT '{}',
  ADD moved_at   timestamptz,
  ADD replaced   boolean NOT NULL DEFAULT false,
  ADD stopped_at timestamptz;
COMMENT ON COLUMN syncgate.tables.places IS 'The names, with their schemas, under which the table has synced. The last is the newest.';
COMMENT ON COLUMN syncgate.tables.moved_at IS 'When its last change of name or schema was noticed.';
COMMENT ON COLUMN syncgate.tables.replaced IS 'Another table was in one of its places when the clocks were last reconciled.';
COMMENT ON COLUMN syncgate.tables.stopped_at IS 'When the table was last disabled, or found to be dropped.';

UPDATE syncgate.tables t
SET moved_at = now() - interval '1 hour', places = ARRAY(SELECT format('%s.%I', relnamespace::regnamespace, known) FROM unnest(former_names || name) AS known)
FROM pg_catalog.pg_class c WHERE c.oid = t.relation;
UPDATE syncgate.tables SET stopped_at = now() WHERE relation IS NULL;

CREATE FUNCTION syncgate.place_of(p_relation oid) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT pg_catalog.format('%s.%I', relnamespace::pg_catalog.regnamespace, relname) FROM pg_catalog.pg_class WHERE oid = p_relation);
COMMENT ON FUNCTION syncgate.place_of IS 'A table''s name with its schema, whatever the search path is.';

CREATE FUNCTION syncgate.resembles(p_table syncgate.tables, p_other oid) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT 2 * count(attname) > count(*)
  FROM jsonb_object_keys(p_table.column_names) AS known LEFT JOIN pg_attribute ON attrelid = p_other AND attname = known
$$;
COMMENT ON FUNCTION syncgate.resembles IS 'Whether another table has most of the columns of a synced one, by name.';

CREATE FUNCTION syncgate.replacement(p_table syncgate.tables) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT other.oid::regclass
  FROM pg_class other, syncgate.place_of(other.oid) AS place
  WHERE relname = ANY ((p_table.former_names || p_table.name)::name[]) AND relkind IN ('r', 'p') AND NOT relispartition
    AND other.oid IS DISTINCT FROM p_table.relation AND place = ANY (p_table.places)
    -- A swap is over within minutes, or days at the most. A name that comes into use later than that is for something else.
    AND (place = p_table.places[cardinality(p_table.places)] OR p_table.replaced
      OR p_table.moved_at > now() - CASE WHEN syncgate.resembles(p_table, other.oid) THEN interval '7 days' ELSE interval '1 hour' END)
  ORDER BY other.oid LIMIT 1
$$;
COMMENT ON FUNCTION syncgate.replacement IS 'The table that has taken the name of a synced one, which was renamed, moved or dropped; or NULL.';

CREATE FUNCTION syncgate.stop_syncing(p_table integer) RETURNS void
LANGUAGE sql AS $$
  UPDATE syncgate.tables SET relation = NULL, observed = NULL, ready = false, places = '{}', replaced = false, stopped_at = now()
  WHERE id = p_table
$$;

CREATE FUNCTION syncgate.takeover_warning(p_table syncgate.tables, p_other oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('devices now follow %s in place of %s, which %s', syncgate.place_of(p_other), syncgate.place_of(old.oid),
    CASE WHEN syncgate.resembles(p_table, p_other) OR old.relname = other.relname THEN 'no longer syncs' ELSE 'syncs under its new name alone' END)
  FROM pg_class old, pg_class other WHERE old.oid = p_table.relation AND other.oid = p_other
$$;

CREATE FUNCTION syncgate.take_over(p_relation regclass) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
  v_name CONSTANT text := (SELECT relname FROM pg_class WHERE oid = p_relation);
  v_old  syncgate.tables;
BEGIN
  SELECT * INTO v_old FROM syncgate.tables t WHERE syncgate.replacement(t) = p_relation ORDER BY id LIMIT 1;
  IF NOT FOUND THEN
    RETURN NULL;
  ELSIF v_old.relation IS NOT NULL THEN
    RAISE WARNING '%', syncgate.takeover_warning(v_old, p_relation);
    PERFORM syncgate.drop_triggers(v_old.relation);
  END IF;
  -- If the new table synced too, its clocks stay with the name that devices knew it by.
  UPDATE syncgate.tables SET name = coalesce(former_names[cardinality(former_names)], name), former_names = '{}' WHERE relation = p_relation;
  PERFORM syncgate.stop_syncing(id) FROM syncgate.tables WHERE id = v_old.id OR relation = p_relation;
  UPDATE syncgate.tables SET name = v_name, former_names = array_remove(former_names, v_name) WHERE id = v_old.id;
  -- A table with other columns may be a new one beside the renamed one. No device knows that by its new name yet.
  IF v_old.relation IS NOT NULL AND NOT syncgate.resembles(v_old, p_relation) AND (SELECT relname FROM pg_class WHERE oid = v_old.relation) <> v_name THEN
    PERFORM syncgate.finish_capture(id) FROM syncgate.start_capture(v_old.relation);
  END IF;
  RETURN v_old.id;
END $$;
COMMENT ON FUNCTION syncgate.take_over IS 'Frees the clocks of the table that this one has replaced, and returns their id; or NULL.';

CREATE OR REPLACE FUNCTION syncgate.start_capture(p_relation regclass) RETURNS syncgate.tables
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_name     CONSTANT text := (SELECT relname FROM pg_class WHERE oid = p_relation);
  v_obstacle text := syncgate.obstacle(p_relation);
  v_table    syncgate.tables;
  v_id       integer;
BEGIN
  PERFORM syncgate.reconcile();
  IF v_obstacle IS NULL THEN
    v_id := syncgate.take_over(p_relation);
    v_obstacle := (
      SELECT format('devices could not tell it from %s, which already syncs', relation)
      FROM syncgate.tables WHERE relation <> p_relation AND lower(name COLLATE "C") = lower(v_name COLLATE "C") LIMIT 1);
  END IF;
  IF v_obstacle IS NOT NULL THEN
    RAISE invalid_table_definition USING MESSAGE = format('%s cannot sync: %s', p_relation, v_obstacle);
  END IF;

  SELECT * INTO v_table FROM syncgate.tables WHERE relation = p_relation;
  IF (v_table.observed -> 'captured')::boolean THEN
    PERFORM syncgate.create_subscription_trigger(p_relation, v_table.id);
    RETURN v_table;
  END IF;
  -- Devices know a table by its name, and count on from the clocks of the last one that had it.
  v_id := coalesce(v_table.id, v_id, (
    SELECT id FROM syncgate.tables WHERE relation IS NULL AND lower(name COLLATE "C") = lower(v_name COLLATE "C")
    ORDER BY stopped_at DESC, id DESC LIMIT 1));
  IF v_id IS NULL THEN
    INSERT INTO syncgate.tables (name) VALUES (v_name) RETURNING id INTO v_id;
  END IF;
  -- A table that was restored from a dump brings triggers that may name other clocks.
  PERFORM syncgate.drop_triggers(p_relation) FROM pg_trigger WHERE tgrelid = p_relation AND tgname = 'syncgate_subscription' AND v_table.id IS NULL;
  PERFORM syncgate.create_triggers(p_relation, v_id);
  PERFORM syncgate.create_subscription_trigger(p_relation, v_id);
  UPDATE syncgate.tables SET relation = p_relation, name = v_name, ready = false WHERE id = v_id;
  PERFORM syncgate.reconcile();
  RETURN (SELECT t FROM syncgate.tables t WHERE id = v_id);
END $$;

CREATE OR REPLACE FUNCTION syncgate.cloudsync_cleanup(p_relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM syncgate.reconcile();
  -- Disabling a table is also how an operator says that it does not replace the synced table whose name it has.
  UPDATE syncgate.tables t SET places = array_remove(places, syncgate.place_of(p_relation)), replaced = false
  WHERE syncgate.replacement(t) = p_relation;
  PERFORM syncgate.drop_triggers(p_relation);
  IF p_relation IN (SELECT relation FROM syncgate.tables) THEN
    UPDATE syncgate.tables SET former_names = '{}' WHERE relation = p_relation;
    PERFORM syncgate.stop_syncing(id) FROM syncgate.tables WHERE relation = p_relation;
  ELSIF p_relation IN (SELECT relation FROM syncgate.extension_tables()) THEN
    PERFORM syncgate.call_extension(format('cloudsync_cleanup(%L)', relname)) FROM pg_class WHERE oid = p_relation;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION syncgate.list_tables()
RETURNS TABLE (name text, relation text, engine text, ready boolean, row_security boolean, estimated_rows bigint, oid oid, problem text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT c.relname::text COLLATE "default", c.oid::regclass::text, s.engine, s.problem IS NULL, c.relrowsecurity,
    greatest(c.reltuples, 0)::bigint, c.oid, s.problem COLLATE "default"
  FROM (
    SELECT t.relation, 'builtin', coalesce(seen ->> 'obstacle', CASE
      WHEN NOT (seen -> 'captured')::boolean THEN 'its capture triggers are missing or disabled'
      WHEN NOT t.ready THEN 'enabling it has not finished' END)
    FROM syncgate.tables t, syncgate.observe(t.relation) AS seen
    WHERE t.relation NOT IN (SELECT syncgate.replacement(old) FROM syncgate.tables old WHERE syncgate.replacement(old) IS NOT NULL)
    UNION ALL
    SELECT DISTINCT other, 'builtin', 'it has taken the name of a synced table, and is not enabled in its place'
    FROM syncgate.tables t, syncgate.replacement(t) AS other
    UNION ALL
    SELECT e.relation, 'extension', (
      SELECT 'its capture triggers are missing or disabled' FROM pg_trigger
      WHERE tgrelid = e.relation AND tgname LIKE 'cloudsync\_%' AND tgenabled IN ('O', 'A') HAVING count(*) < 3)
    FROM syncgate.extension_tables() e) AS s (relation, engine, problem)
  JOIN pg_class c ON c.oid = s.relation
  ORDER BY c.relname;
END $$;

CALL syncgate.restrict_functions(
  'syncgate.place_of', 'syncgate.resembles', 'syncgate.replacement', 'syncgate.stop_syncing', 'syncgate.takeover_warning', 'syncgate.take_over');
