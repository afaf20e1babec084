-- What PostgreSQL 18 and 19 add to tables: virtual generated columns sync, keys WITHOUT OVERLAPS are refused, and REPACK is safe.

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
  SELECT string_agg(format('t.%I AS c%s', attname, attnum), ', ') FILTER (WHERE NOT is_virtual),
    string_agg(format('CASE WHEN record_image_eq(ROW(%s), ROW(%s)) THEN ''{}'' ELSE jsonb_build_object(%L, $5) END',
      format(compared, 'o'), format(compared, 'n'), attname), ' || ')
  INTO v_columns, v_writes
  FROM (
    SELECT present.attname, present.attnum, a.attnum IS NOT NULL AS is_virtual, CASE WHEN a.attnum IS NULL THEN '%1$s.c' || present.attnum ELSE (
      SELECT coalesce(string_agg('%1$s.c' || input.attnum, ', '), '') FROM pg_attribute input
      WHERE input.attrelid = p_relation AND input.attname = ANY (syncgate.virtual_inputs(p_relation, a.attname))) END AS compared
    FROM syncgate.present_columns(p_relation) AS present
    LEFT JOIN pg_attribute a ON a.attrelid = p_relation AND a.attnum = present.attnum AND a.attgenerated = 'v') AS columns;
  -- A changed key finds no partner, and so counts as a delete and an insert.
  RETURN format($sql$
    SELECT * FROM (
      SELECT coalesce(n.key, o.key), (n.key IS NULL OR o.key IS NULL)::integer, CASE WHEN n.key = o.key THEN %1$s END, n.hashes
      FROM (SELECT %2$s AS key, %3$s FROM %4$s t) AS o
      FULL JOIN (SELECT %2$s AS key, %3$s, %6$s AS hashes FROM %5$s t) AS n ON n.key = o.key
      OFFSET 0) AS pair (key, step, writes, hashes)
    WHERE step = 1 OR writes <> '{}'$sql$,
    v_writes, v_key, v_columns, p_old, p_new, syncgate.captured_hashes(p_relation));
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

-- After REPACK (CONCURRENTLY), a table looks empty to a snapshot from before it.
-- A STABLE function keeps its caller's snapshot while it waits for that table, and would report that nothing has changed,
-- or that no refused row is waiting. A VOLATILE one takes its snapshot once it has the lock.
-- new_stamps, changed_ledgers, column_hashes and the functions that read rejections for a push are VOLATILE for the same reason.
ALTER FUNCTION syncgate.find_known_keys VOLATILE;
