-- What PostgreSQL 18 adds to tables: virtual generated columns sync, and keys WITHOUT OVERLAPS are refused.

CREATE OR REPLACE FUNCTION syncgate.obstacle(p_relation oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN relkind NOT IN ('r', 'p') THEN 'it is not a table'
    WHEN relpersistence <> 'p' THEN 'it is temporary or unlogged, so its rows can vanish unnoticed'
    WHEN relnamespace = 'syncgate'::regnamespace THEN 'it belongs to the gateway'
    WHEN relname ILIKE 'sqlite\_%' THEN 'SQLite reserves its name'
    WHEN relispartition THEN 'it is a partition; enable the partitioned table'
    WHEN relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE p_relation IN (inhrelid, inhparent))
      THEN 'it uses inheritance, under which a key need not be unique'
    WHEN NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = p_relation AND contype = 'p') THEN 'it has no primary key'
    WHEN syncgate.key_expression(p_relation, 't') IS NULL THEN 'its primary key is deferrable'
    WHEN EXISTS (SELECT FROM pg_index WHERE indrelid = p_relation AND indisprimary AND indisexclusion)
      THEN 'its primary key is WITHOUT OVERLAPS, so different keys can collide; give it a plain key, and make this one UNIQUE'
    ELSE coalesce(
      (SELECT format('its key column %I is generated or an array', a.attname)
       FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
       JOIN pg_type t ON t.oid = a.atttypid
       WHERE k.conrelid = p_relation AND k.contype = 'p' AND (a.attgenerated <> '' OR t.typcategory = 'A') LIMIT 1),
      (SELECT format('devices cannot tell its columns %s apart', string_agg(quote_ident(attname), ' and '))
       FROM pg_attribute WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped
       GROUP BY lower(attname COLLATE "C") HAVING count(*) > 1 LIMIT 1),
      (SELECT format('devices reserve the name of its column %I', attname)
       FROM pg_attribute WHERE attrelid = p_relation AND (lower(attname) = '__[rip]__' OR strpos(attname, chr(31)) > 0) LIMIT 1))
  END
  FROM pg_class WHERE oid = p_relation
$$;

CREATE FUNCTION syncgate.virtual_inputs(p_relation oid, p_column name) RETURNS name[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT input.attname
    FROM pg_attribute virtual
    JOIN pg_attrdef expression ON adrelid = virtual.attrelid AND adnum = virtual.attnum
    JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = expression.oid AND refclassid = 'pg_class'::regclass AND refobjid = adrelid
    JOIN pg_attribute input ON input.attrelid = adrelid AND input.attnum = refobjsubid AND input.attnum > 0 AND input.attgenerated = ''
    -- Devices read a partition through its root, and so with the root's expression.
    WHERE virtual.attrelid = coalesce(pg_partition_root(p_relation), p_relation) AND virtual.attname = p_column)
$$;
COMMENT ON FUNCTION syncgate.virtual_inputs IS 'The columns that a virtual generated column is computed from.';

CREATE OR REPLACE FUNCTION syncgate.update_source(p_relation oid, p_old text, p_new text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_key     CONSTANT text := syncgate.key_expression(p_relation, 't');
  v_columns text;
  v_writes  text;
BEGIN
  -- A trigger cannot read a virtual column, so that counts as written whenever one of its inputs is.
  -- Comparing images works for types that have no equality, and tells 1.0 from 1.00.
  SELECT string_agg(format('t.%I AS c%s', attname, attnum), ', ') FILTER (WHERE attgenerated <> 'v'),
    string_agg(format('CASE WHEN record_image_eq(ROW(%s), ROW(%s)) THEN ''{}'' ELSE jsonb_build_object(%L, $5) END',
      format(compared, 'o'), format(compared, 'n'), attname), ' || ')
  INTO v_columns, v_writes
  FROM (
    SELECT attname, attnum, attgenerated, CASE WHEN attgenerated <> 'v' THEN '%1$s.c' || attnum ELSE (
      SELECT coalesce(string_agg('%1$s.c' || input.attnum, ', '), '') FROM pg_attribute input
      WHERE input.attrelid = p_relation AND input.attname = ANY (syncgate.virtual_inputs(p_relation, a.attname))) END AS compared
    FROM pg_attribute a WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped) AS columns;
  -- A changed key finds no partner, and so counts as a delete and an insert.
  RETURN format($sql$
    SELECT * FROM (
      SELECT coalesce(n.key, o.key), (n.key IS NULL OR o.key IS NULL)::integer, CASE WHEN n.key = o.key THEN %1$s END
      FROM (SELECT %2$s AS key, %3$s FROM %4$s t) AS o
      FULL JOIN (SELECT %2$s AS key, %3$s FROM %5$s t) AS n ON n.key = o.key
      OFFSET 0) AS pair (key, step, writes)
    WHERE step = 1 OR writes <> '{}'$sql$,
    v_writes, v_key, v_columns, p_old, p_new);
END $$;

CREATE FUNCTION syncgate.virtual_checks(p_relation oid, p_rows text) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  -- jsonb_to_record converts as an assignment does, where a cast would cut a long value short.
  -- An expression may use tableoid, which a trigger's rows lack.
  SELECT format($sql$
    SELECT count(*)
    FROM (SELECT (%s)::%s::text FROM %s t, (SELECT %s::oid) AS own (tableoid)) AS computed (v),
      jsonb_to_record(to_jsonb(computed)) AS checked (v %s)$sql$,
    pg_get_expr(adbin, adrelid), format_type(atttypid, -1), p_rows, p_relation, format_type(atttypid, atttypmod))
  FROM pg_attribute JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
  WHERE attrelid = coalesce(pg_partition_root(p_relation), p_relation) AND attgenerated = 'v'
$$;
COMMENT ON FUNCTION syncgate.virtual_checks IS 'For each virtual generated column, SQL that fails if it cannot be computed for one of some rows.';

CREATE OR REPLACE FUNCTION syncgate.capture() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
-- Otherwise the queries of the catalogue are planned anew for each write.
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  v_table      CONSTANT integer := TG_ARGV[0];
  v_stamp      CONSTANT xid8 := pg_current_xact_id();
  v_old        CONSTANT text := CASE TG_LEVEL WHEN 'ROW' THEN '(SELECT ($6).*)' ELSE 'old_rows' END;
  v_new        CONSTANT text := CASE TG_LEVEL WHEN 'ROW' THEN '(SELECT ($7).*)' ELSE 'new_rows' END;
  v_key        text;
  v_writer     bigint := 0;
  v_source     text;
  v_check      text;
BEGIN
  IF current_setting('syncgate.stamped', true) = TG_ARGV[0] AND TG_OP = 'UPDATE' AND syncgate.is_gateway() THEN
    RETURN NULL;
  END IF;
  v_key := syncgate.key_expression(TG_RELID, 't');
  IF TG_OP = 'TRUNCATE' THEN
    UPDATE syncgate.clocks SET length = length + 1, stamp = v_stamp, born = v_stamp, writer = 0, cells = NULL
    WHERE table_id = v_table AND length % 2 = 1;
    RETURN NULL;
  ELSIF v_key IS NULL THEN
    -- The table is not served without a key, and is scanned again when it has one.
    RETURN NULL;
  ELSIF TG_OP = 'UPDATE' THEN
    v_source := syncgate.update_source(TG_RELID, v_old, v_new);
  ELSE
    v_source := format('SELECT %s, 1, NULL::jsonb FROM %s t', v_key, CASE TG_OP WHEN 'INSERT' THEN v_new ELSE v_old END);
  END IF;
  -- PostgreSQL stores a row whose virtual column divides by zero, and then fails every read of it. A device may not write one.
  IF TG_OP <> 'DELETE' AND current_setting('syncgate.writer', true) <> '' THEN
    FOR v_check IN SELECT * FROM syncgate.virtual_checks(TG_RELID, v_new) LOOP
      EXECUTE v_check USING NULL, NULL, NULL, NULL, NULL, OLD, NEW;
    END LOOP;
  END IF;
  IF TG_OP = 'INSERT' AND pg_trigger_depth() = 1 AND current_setting('syncgate.writer', true) <> '' AND syncgate.is_gateway() THEN
    v_writer := current_setting('syncgate.writer');
  END IF;
  EXECUTE syncgate.tick_statement(v_source)
  USING v_table, coalesce((SELECT generation FROM syncgate.tables WHERE id = v_table), 0), v_writer, v_stamp,
    jsonb_build_array(1, v_stamp::text::bigint), OLD, NEW;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION syncgate.observe(p_relation oid) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  WITH part AS (
    SELECT c.oid, c.relkind, c.relfilenode,
      string_agg(g.xmin::text, ',' ORDER BY g.tgname) AS triggers,
      count(*) FILTER (WHERE g.tgenabled IN ('O', 'A')) AS enabled
    FROM pg_class c LEFT JOIN pg_trigger g ON g.tgrelid = c.oid AND g.tgfoid = 'syncgate.capture()'::regprocedure
    WHERE c.oid = ANY (p_relation || ARRAY(SELECT relid::oid FROM pg_partition_tree(p_relation)))
    GROUP BY c.oid, c.relkind, c.relfilenode)
  SELECT jsonb_build_object(
    'name', relname,
    'obstacle', syncgate.obstacle(p_relation),
    'captured', (SELECT bool_and(enabled >= CASE WHEN oid = p_relation THEN 4 ELSE 3 END) FROM part),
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
  v_unseen    boolean;
  v_rescan    boolean;
  v_column    record;
  v_former    jsonb;
  v_names     jsonb := '{}';
  v_bumps     jsonb := p_table.bumps;
  v_bumped    boolean := false;
BEGIN
  IF v_now IS NULL THEN
    UPDATE syncgate.tables SET relation = NULL, observed = NULL, ready = false WHERE id = p_table.id;
    RETURN;
  END IF;
  -- Any value may have changed: capture was interrupted, or one partition has taken the place of another.
  v_unseen := v_before IS NULL OR NOT p_restored AND (
    v_now -> 'capture' <> v_before -> 'capture' OR v_now -> 'obstacle' <> v_before -> 'obstacle'
    OR NOT (v_now -> 'partitions' @> (v_before -> 'partitions') OR v_now -> 'partitions' <@ (v_before -> 'partitions')));
  -- A TRUNCATE fires no trigger on a partition, and under an old snapshot its trigger misses some clocks.
  v_rescan := v_unseen OR v_rewritten AND NOT p_restored OR v_now -> 'partitions' <> v_before -> 'partitions';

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
      -- No device has a version under this name, but a renamed column keeps its versions.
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
      name = v_now ->> 'name', former_names = array_remove(former_names || name, v_now ->> 'name')
  WHERE id = p_table.id;
  IF v_rescan AND p_table.ready AND v_now ->> 'obstacle' IS NULL AND (v_now -> 'captured')::boolean THEN
    PERFORM syncgate.rescan(p_table.id, p_table.relation);
  END IF;
END $$;
