-- How schema changes reach the clocks. Some of what these functions use comes in later migrations.

CREATE FUNCTION syncgate.has_subscription_trigger(p_relation oid) RETURNS boolean
LANGUAGE sql STABLE AS $$
  -- The other triggers of a partitioned table are row triggers already.
  SELECT relkind = 'p' OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = p_relation AND tgname = 'syncgate_subscription' AND tgenabled IN ('R', 'A'))
  FROM pg_class WHERE oid = p_relation
$$;
COMMENT ON FUNCTION syncgate.has_subscription_trigger IS 'Whether the writes of a subscription, which fire no statement trigger, would be captured.';

CREATE OR REPLACE FUNCTION syncgate.observe(p_relation oid) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  WITH part AS (
    SELECT c.oid, c.relkind, c.relfilenode,
      string_agg(g.xmin::text, ',' ORDER BY g.tgname) AS triggers,
      -- ENABLE TRIGGER ALL leaves them off for sessions that set session_replication_role.
      count(*) FILTER (WHERE g.tgenabled = 'A') AS enabled
    FROM pg_class c
    LEFT JOIN pg_trigger g ON g.tgrelid = c.oid AND g.tgfoid = 'syncgate.capture()'::regprocedure AND g.tgname <> 'syncgate_subscription'
    WHERE c.oid = ANY (p_relation || ARRAY(SELECT relid::oid FROM pg_partition_tree(p_relation)))
    GROUP BY c.oid, c.relkind, c.relfilenode)
  SELECT jsonb_build_object(
    'name', relname,
    'obstacle', syncgate.obstacle(p_relation),
    'captured', (SELECT bool_and(enabled >= CASE WHEN oid = p_relation THEN 4 ELSE 3 END) FROM part)
      AND (syncgate.has_subscription_trigger(p_relation) OR NOT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = p_relation)),
    -- If this changes, writes may have gone unrecorded.
    'capture', concat_ws(':', (SELECT triggers FROM part WHERE oid = p_relation),
      (SELECT oid FROM pg_constraint WHERE conrelid = p_relation AND contype = 'p')),
    'partitions', ARRAY(SELECT concat_ws(':', oid, relfilenode, triggers) FROM part WHERE oid <> p_relation ORDER BY oid),
    'files', (SELECT sum(relfilenode::bigint) FROM part),
    'columns', (
      SELECT jsonb_agg(jsonb_build_object(
        'number', attnum, 'name', attname, 'type', atttypid, 'edition', xmin::text,
        'labels', (
          SELECT jsonb_object_agg(e.oid, e.enumlabel) FROM pg_enum e WHERE e.enumtypid IN (SELECT syncgate.type_parts(atttypid))))
        -- SET EXPRESSION gives a virtual column new values without rewriting the table, and its expression a new oid.
        || CASE attgenerated WHEN 'v'
          THEN jsonb_build_object('expression', (SELECT oid FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum))
          ELSE '{}' END
        ORDER BY attnum)
      FROM pg_attribute WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped))
  FROM pg_class WHERE oid = p_relation
$$;

CREATE OR REPLACE FUNCTION syncgate.reconcile_table(p_table syncgate.tables, p_restored boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  v_before    CONSTANT jsonb := p_table.observed;
  v_now       CONSTANT jsonb := syncgate.observe(p_table.relation);
  v_rewritten CONSTANT boolean := v_now -> 'files' <> v_before -> 'files';
  v_place     CONSTANT text := syncgate.place_of(p_table.relation);
  v_unseen    boolean;
  v_rescan    boolean;
  v_column    record;
  v_former    jsonb;
  v_names     jsonb := '{}';
  v_bumps     jsonb := p_table.bumps;
  v_bumped    boolean := false;
BEGIN
  IF v_now IS NULL THEN
    UPDATE syncgate.tables SET relation = NULL, observed = NULL, ready = false, stopped_at = now() WHERE id = p_table.id;
    RETURN;
  END IF;
  -- Any value may have changed: capture was interrupted, or one partition has taken the place of another.
  v_unseen := v_before IS NULL OR NOT (v_before -> 'captured')::boolean OR NOT p_restored AND (
    v_now -> 'capture' <> v_before -> 'capture' OR v_now -> 'obstacle' <> v_before -> 'obstacle'
    OR NOT (v_now -> 'partitions' @> (v_before -> 'partitions') OR v_now -> 'partitions' <@ (v_before -> 'partitions')));
  -- A TRUNCATE fires no trigger on a partition, and under an old snapshot its trigger misses some clocks.
  v_rescan := v_unseen OR v_rewritten AND NOT p_restored OR v_now -> 'partitions' <> v_before -> 'partitions'
    -- Rows and clocks may have been restored in separate steps.
    OR p_restored AND (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = p_table.relation);

  FOR v_column IN
    SELECT n ->> 'name' AS name, b ->> 'name' AS name_before, NOT p_restored AND (
      n -> 'type' <> b -> 'type' OR NOT n -> 'labels' @> (b -> 'labels') OR n -> 'expression' IS DISTINCT FROM b -> 'expression'
      OR CASE WHEN n -> 'edition' <> b -> 'edition'
        THEN v_rewritten OR (SELECT syncgate.has_stray_writes(p_table.id, (v_now -> 'columns') || (v_before -> 'columns')))
        ELSE false END) AS converted
    FROM jsonb_array_elements(v_now -> 'columns') AS n
    -- A restore renumbers columns.
    LEFT JOIN jsonb_array_elements(v_before -> 'columns') AS b
      ON CASE WHEN p_restored THEN n -> 'name' = b -> 'name' ELSE n -> 'number' = b -> 'number' END
  LOOP
    v_former := coalesce(p_table.column_names -> coalesce(v_column.name_before, v_column.name), '[]');
    IF v_column.name_before <> v_column.name THEN
      v_former := v_former - v_column.name || to_jsonb(v_column.name_before);
    END IF;
    v_names := v_names || jsonb_build_object(v_column.name, v_former);
    IF NOT v_bumps ? v_column.name THEN
      v_bumps := v_bumps || jsonb_build_object(v_column.name, '[]'::jsonb);
      -- The name is new, so no device has a version for it. That does not hold for a renamed column, which keeps its
      -- versions.
      CONTINUE WHEN v_column.name_before IS NULL OR NOT (v_unseen OR v_column.converted);
    ELSE
      CONTINUE WHEN v_column.name_before = v_column.name AND NOT (v_unseen OR v_column.converted);
    END IF;
    v_bumps := jsonb_set(v_bumps, ARRAY[v_column.name], v_bumps -> v_column.name || to_jsonb(p_table.generation + 1));
    v_bumped := true;
    v_rescan := v_rescan OR strpos(syncgate.key_expression(p_table.relation, 't'), 't.' || quote_ident(v_column.name)) > 0;
  END LOOP;

  UPDATE syncgate.tables
  SET observed = v_now, column_names = v_names, bumps = v_bumps, generation = generation + v_bumped::integer,
      name = v_now ->> 'name', former_names = array_remove(former_names || name, v_now ->> 'name'),
      places = array_remove(places, v_place) || v_place,
      moved_at = CASE WHEN places[cardinality(places)] = v_place THEN moved_at ELSE now() END
  WHERE id = p_table.id;
  IF v_rescan AND p_table.ready AND v_now ->> 'obstacle' IS NULL AND (v_now -> 'captured')::boolean THEN
    PERFORM syncgate.rescan(p_table.id, p_table.relation);
  END IF;
END $$;
