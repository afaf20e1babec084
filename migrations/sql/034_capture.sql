-- The capture trigger. It has two ways to record a write, which give the same clocks.
--
-- The general way builds its SQL from the catalogue each time. That suits any table, and planning it takes ten times as long
-- as a write of one row. The quick way has fixed SQL, whose plans PL/pgSQL keeps for each trigger. That SQL names no column:
-- it pads a row with NULLs, and calls the first 64 values "syncgate 1" to "syncgate 64". PostgreSQL expands * again after
-- any change of the table, so the plans follow it, and the planner folds the padding away.

CREATE FUNCTION syncgate.capture_statements(p_relation oid, p_table text, p_trigger name, p_level text, p_operation text)
RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
  v_old     CONSTANT text := CASE p_level WHEN 'ROW' THEN '(SELECT ($6).*)' ELSE 'old_rows' END;
  v_new     CONSTANT text := CASE p_level WHEN 'ROW' THEN '(SELECT ($7).*)' ELSE 'new_rows' END;
  v_record  syncgate.tables;
  v_at_home boolean := true;
  v_key     text;
  v_source  text;
  v_hashes  text := 'source.hashes';
BEGIN
  -- A subscription's worker fires row triggers, and at times statement triggers too. Each write must count once.
  IF current_query() IS NULL AND current_setting('session_replication_role') = 'replica' THEN
    IF p_level = 'STATEMENT' AND p_operation <> 'TRUNCATE'
      -- This subscription brings the clocks as well.
      OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = 'syncgate.clocks'::regclass)
    THEN
      RETURN;
    END IF;
  ELSIF p_trigger = 'syncgate_subscription' THEN
    RETURN;
  END IF;
  -- A transaction whose snapshot is from before the table was enabled sees no record of it, or an outdated one.
  SELECT id, relation INTO v_record.id, v_record.relation FROM syncgate.tables WHERE id = p_table::integer;
  IF p_operation = 'INSERT' OR v_record.id IS NULL THEN
    v_at_home := syncgate.is_home_cluster();
  END IF;
  -- A dump is being loaded, and its clocks are still to come; or this is a copy of a synced table, triggers and all.
  IF v_at_home IS NULL OR v_record.relation IS DISTINCT FROM coalesce(pg_partition_root(p_relation), p_relation)
    -- The record can be trusted if the snapshot shows this trigger, which was created in the same transaction.
    AND EXISTS (SELECT FROM pg_trigger WHERE tgrelid = p_relation AND tgname = p_trigger AND tgargs = textsend(p_table) || '\x00'::bytea)
  THEN
    RETURN;
  END IF;
  v_key := syncgate.key_expression(p_relation, 't');
  IF p_operation = 'TRUNCATE' THEN
    RETURN NEXT $sql$
      UPDATE syncgate.clocks
      SET length = coalesce(length, 1) + 1, stamp = $4, born = NULL, writer = NULL, cells = NULL, policy_hashes = NULL, deleted_at = now()
      WHERE table_id = $1 AND syncgate.is_alive(length)$sql$;
    RETURN;
  END IF;
  PERFORM syncgate.require_present_key(p_relation);
  IF v_key IS NULL THEN
    -- The table is not served without a key, and is scanned again when it has one.
    RETURN;
  ELSIF p_operation = 'UPDATE' THEN
    v_source := syncgate.update_source(p_relation, v_old, v_new);
  ELSIF p_operation = 'INSERT' AND NOT v_at_home THEN
    -- The rows may come from the same dump as the clocks, which count them already.
    v_source := syncgate.without_live_clock(format('SELECT %s FROM %s t', v_key, v_new));
    v_hashes := 'NULL';
  ELSIF p_operation = 'INSERT' THEN
    v_source := format('SELECT %s, 1, NULL::jsonb, %s AS hashes FROM %s t', v_key, syncgate.captured_hashes(p_relation), v_new);
  ELSE
    v_source := format('SELECT %s, 1, NULL::jsonb FROM %s t', v_key, v_old);
    v_hashes := 'NULL';
  END IF;
  -- PostgreSQL stores a row whose virtual column divides by zero, and then fails every read of it. A device may not write one.
  IF p_operation <> 'DELETE' AND current_setting('syncgate.writer', true) <> '' THEN
    RETURN QUERY SELECT * FROM syncgate.virtual_checks(p_relation, v_new);
  END IF;
  RETURN NEXT syncgate.tick_statement(v_source, v_hashes);
END $$;
COMMENT ON FUNCTION syncgate.capture_statements IS
  'The general way to capture a write. The statements take what tick_statement does, and then a cell''s entry, OLD and NEW.';

-- This is not immutable. It says so in order to run once, when a statement of the quick way is planned. Those statements read
-- the table's transition rows, so any change of its columns, key, policies or triggers has them planned again.
CREATE FUNCTION syncgate.captured_shape() RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  v_relation CONSTANT oid := current_setting('syncgate.captured');
  v_table    CONSTANT integer := (SELECT id FROM syncgate.tables WHERE relation = v_relation);
  v_hashed   CONSTANT name[] := syncgate.policy_columns(v_relation);
  v_key      CONSTANT smallint[] := (SELECT conkey FROM pg_constraint WHERE conrelid = v_relation AND contype = 'p' AND NOT condeferrable);
BEGIN
  -- The plans outlast this snapshot, so it must not be from before a change of the table. A change that was just rolled
  -- back looks the same, and leaves a connection on the general way until it plans again, as after the table's next ANALYZE.
  IF v_table IS NULL OR v_key IS NULL OR EXISTS (
    SELECT
    FROM (
      SELECT xmax FROM pg_class WHERE oid = v_relation
      UNION ALL SELECT xmax FROM pg_attribute WHERE attrelid = v_relation
      UNION ALL SELECT xmax FROM pg_constraint WHERE conrelid = v_relation AND contype = 'p') AS seen (replaced_by)
    WHERE age(replaced_by) <= age(pg_snapshot_xmin(pg_current_snapshot())::xid))
  THEN
    RETURN NULL;
  END IF;
  -- key and hash say how each column becomes text, as in key_expression and hashes_expression.
  RETURN (
    SELECT jsonb_build_object(
      'table', v_table, 'cluster', syncgate.cluster_identity(), 'keySize', cardinality(v_key),
      'names', jsonb_agg(attname ORDER BY place),
      'key', jsonb_agg(CASE WHEN NOT is_key THEN NULL
        WHEN atttypid = ANY ('{text,varchar,int2,int4,int8,uuid}'::regtype[]) THEN 'cast' ELSE 'fixed' END ORDER BY place),
      'hashedNames', CASE WHEN v_hashed IS NOT NULL THEN coalesce(array_agg(attname ORDER BY place) FILTER (WHERE is_hashed), '{}')::text END,
      'hash', jsonb_agg(CASE WHEN is_hashed IS NOT TRUE THEN NULL
        WHEN syncgate.base_type(atttypid) = ANY ('{text,varchar,uuid,int2,int4,int8,bool}'::regtype[]) THEN 'cast' ELSE 'row' END ORDER BY place))
    FROM (
      SELECT attname, atttypid, attgenerated, row_number() OVER (ORDER BY attnum) AS place,
        attnum = ANY (v_key) AS is_key, attname = ANY (v_hashed) AS is_hashed
      FROM pg_attribute WHERE attrelid = v_relation AND attnum > 0 AND NOT attisdropped) AS columns
    HAVING bool_and(place <= CASE WHEN is_key THEN 16 ELSE 64 END AND attgenerated <> 'v'));
END $$;
COMMENT ON FUNCTION syncgate.captured_shape IS
  'The columns of the table in the setting syncgate.captured, by position. NULL if its writes must be captured in the general way.';

CREATE FUNCTION syncgate.count_writes(p_cells jsonb, p_names jsonb, p_places integer[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  v_place integer;
BEGIN
  FOREACH v_place IN ARRAY p_places LOOP
    p_cells := p_cells || jsonb_build_object(p_names ->> v_place - 1,
      jsonb_build_array(coalesce((p_cells -> (p_names ->> v_place - 1) -> 0)::bigint, 0) + 1, pg_current_xact_id()::text::bigint));
  END LOOP;
  RETURN p_cells;
END $$;
COMMENT ON FUNCTION syncgate.count_writes IS 'Is add_writes for the columns at some places in a list of names.';

CREATE FUNCTION syncgate.capture_writer(p_operation text) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF p_operation = 'INSERT' AND pg_trigger_depth() = 1 AND current_setting('syncgate.writer', true) <> '' AND syncgate.is_gateway() THEN
    RETURN current_setting('syncgate.writer');
  END IF;
  RETURN 0;
END $$;
COMMENT ON FUNCTION syncgate.capture_writer IS 'The device whose push is making an insert, or 0.';

-- The function is written with {{parts}}, which stand for the lists after it.
DO $do$
DECLARE
  v_function text := $function$
CREATE OR REPLACE FUNCTION syncgate.capture() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan
-- A plan may be made while there are few clocks, and is kept.
SET enable_seqscan = off AS $$
#variable_conflict use_variable
DECLARE
  v_table      CONSTANT integer := TG_ARGV[0];
  v_generation integer;
  v_writer     bigint;
  v_cluster    text;
  v_key        text;
  v_names      jsonb;
  v_written    integer[];
  v_hashes     jsonb;
  v_statement  text;
BEGIN
  -- The gateway writes these clocks itself.
  IF TG_OP IN ('INSERT', 'UPDATE') AND current_setting('syncgate.stamped', true) = TG_ARGV[0] THEN
    IF syncgate.is_gateway() THEN
      RETURN NULL;
    END IF;
  END IF;

  -- A statement here finds no row unless the table's shape suits it. The long ones have no subquery in an expression, which
  -- would have PostgreSQL walk all of their text each time.
  <<quick_way>>
  BEGIN
    -- A subscription's worker has no query.
    EXIT quick_way WHEN TG_LEVEL <> 'STATEMENT' OR TG_OP = 'TRUNCATE' OR current_query() IS NULL;
    v_statement := set_config('syncgate.captured', TG_RELID::text, true);

    -- As in captured_hashes. The hash of NULL is NULL, so '' stands in for it while the other columns are taken out.
    IF row_security_active(TG_RELID) AND TG_OP <> 'DELETE' THEN
      -- An older snapshot could miss a change of the policies, and leave a plan behind that hashes the wrong columns.
      EXIT quick_way WHEN current_setting('transaction_isolation') <> 'read committed';
      EXIT quick_way WHEN EXISTS (SELECT FROM new_rows OFFSET 1);
      SELECT jsonb_object((known.shape ->> 'hashedNames')::text[], array_replace(array_remove(ARRAY[{{hashes}}], NULL), '', NULL))
      INTO v_hashes
      FROM syncgate.captured_shape() AS known (shape), {{new rows as t}}
      WHERE known.shape IS NOT NULL;
      EXIT quick_way WHEN NOT FOUND;
    END IF;

    IF TG_OP = 'UPDATE' THEN
      -- Under SERIALIZABLE, this UPDATE's search would conflict with writes to other rows. The general way's upsert does not.
      EXIT quick_way WHEN current_setting('transaction_isolation') = 'serializable';
      EXIT quick_way WHEN EXISTS (SELECT FROM old_rows OFFSET 1);
      SELECT {{key}}, known.shape -> 'names', array_positions(ARRAY[{{sameness}}], false)
      INTO v_key, v_names, v_written
      FROM syncgate.captured_shape() AS known (shape), {{old rows as o}}, {{new rows as t}}
      WHERE (known.shape -> 'table')::integer = v_table AND {{same key}};
      IF v_written = '{}' THEN
        RETURN NULL;
      END IF;
      UPDATE syncgate.clocks
      SET stamp = pg_current_xact_id(), born = coalesce(born, stamp), policy_hashes = v_hashes,
        cells = syncgate.count_writes(coalesce(cells, '{}'), v_names, v_written)
      WHERE syncgate.index_key(table_id, key) = syncgate.index_key(v_table, v_key);
    ELSE
      SELECT generation, syncgate.capture_writer(TG_OP), (SELECT identity FROM syncgate.cluster) INTO v_generation, v_writer, v_cluster
      FROM syncgate.tables WHERE id = v_table;
      IF TG_OP = 'INSERT' THEN{{tick new rows}};
      ELSE{{tick old rows}};
      END IF;
    END IF;
    IF FOUND THEN
      RETURN NULL;
    END IF;
  END;

  -- A statement that has written no row fires the trigger too.
  IF TG_LEVEL = 'STATEMENT' AND TG_OP = 'INSERT' THEN
    PERFORM FROM new_rows LIMIT 1;
  ELSIF TG_LEVEL = 'STATEMENT' AND TG_OP <> 'TRUNCATE' THEN
    PERFORM FROM old_rows LIMIT 1;
  ELSE
    FOUND := true;
  END IF;
  IF FOUND THEN
    v_generation := coalesce((SELECT generation FROM syncgate.tables WHERE id = v_table), 0);
    FOR v_statement IN SELECT * FROM syncgate.capture_statements(TG_RELID, TG_ARGV[0], TG_NAME, TG_LEVEL, TG_OP) LOOP
      EXECUTE v_statement USING v_table, v_generation, syncgate.capture_writer(TG_OP), pg_current_xact_id(),
        jsonb_build_array(1, pg_current_xact_id()::text::bigint), OLD, NEW;
    END LOOP;
  END IF;
  RETURN NULL;
END $$$function$;
  v_padded CONSTANT text := '(SELECT r.*, {{nulls}} FROM %s r) AS %s ({{names}})';
  -- Writes that follow a restore into another cluster are left to the general way.
  v_keys   CONSTANT text := $$
    SELECT {{key}}, 1, NULL::jsonb
    FROM syncgate.captured_shape() AS known (shape), %s
    WHERE (known.shape -> 'table')::integer = v_table AND known.shape ->> 'cluster' = v_cluster$$;
  v_part   record;
BEGIN
  -- In a list's item, # counts from 1 and @ from 0.
  FOR v_part IN
    SELECT name, coalesce((
      SELECT string_agg(replace(replace(sql, '#', (n + 1)::text), '@', n::text), separator ORDER BY n)
      FROM generate_series(0, items - 1) AS n), sql) AS sql
    FROM (VALUES
      (1, '{{tick new rows}}', 0, '', syncgate.tick_statement(format(v_keys, '{{new rows as t}}'), 'v_hashes')),
      (1, '{{tick old rows}}', 0, '', syncgate.tick_statement(format(v_keys, format(v_padded, 'old_rows', 't')))),
      (2, '$1', 0, '', 'v_table'), (2, '$2', 0, '', 'v_generation'), (2, '$3', 0, '', 'v_writer'), (2, '$4', 0, '', 'pg_current_xact_id()'),
      (2, '{{old rows as o}}', 0, '', format(v_padded, 'old_rows', 'o')),
      (2, '{{new rows as t}}', 0, '', format(v_padded, 'new_rows', 't')),
      (2, '{{key}}', 0, '', $$CASE known.shape -> 'keySize' WHEN '1' THEN coalesce({{key parts}}) ELSE array_remove(ARRAY[{{key parts}}], NULL)::text END$$),
      (3, '{{nulls}}', 64, ', ', 'NULL::text'),
      (3, '{{names}}', 64, ', ', '"syncgate #"'),
      (3, '{{key parts}}', 16, ',', $$
        CASE known.shape -> 'key' ->> @ WHEN 'cast' THEN t."syncgate #"::text WHEN 'fixed' THEN syncgate.fixed_text(t."syncgate #") END COLLATE "C"$$),
      (3, '{{hashes}}', 64, ',', $$
        CASE known.shape -> 'hash' ->> @ WHEN 'cast' THEN coalesce(syncgate.value_hash(t."syncgate #"::text), '')
          WHEN 'row' THEN syncgate.value_hash(concat(ROW(t."syncgate #"))) END COLLATE "C"$$),
      -- Comparing images works for types that have no equality, and tells 1.0 from 1.00.
      (3, '{{sameness}}', 64, ',', $$
        record_image_eq(ROW(o."syncgate #"), ROW(t."syncgate #"))$$),
      (3, '{{same key}}', 16, ' AND', $$
        (known.shape -> 'key' ->> @ IS NULL OR record_image_eq(ROW(o."syncgate #"), ROW(t."syncgate #")))$$)
    ) AS parts (turn, name, items, separator, sql)
    ORDER BY turn
  LOOP
    v_function := replace(v_function, v_part.name, v_part.sql);
  END LOOP;
  EXECUTE v_function;
END $do$;

CALL syncgate.restrict_functions('syncgate.capture_statements', 'syncgate.captured_shape', 'syncgate.count_writes', 'syncgate.capture_writer');
