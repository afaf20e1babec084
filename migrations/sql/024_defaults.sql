-- Columns that have a default, where devices choose the value or leave it out.

CREATE FUNCTION syncgate.numbered_columns(p_relation oid) RETURNS TABLE (name name, sequence regclass, is_indexed boolean, is_usable boolean)
LANGUAGE sql STABLE AS $$
  SELECT attname, seqrelid::regclass, bool_or(indkey[0] = attnum),
    has_sequence_privilege(seqrelid, 'USAGE, UPDATE') AND has_table_privilege(seqrelid, 'SELECT')
  FROM pg_attribute
  JOIN pg_index ON indrelid = attrelid AND indisunique AND attnum = ANY (indkey)
  CROSS JOIN LATERAL (
    SELECT objid FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = attrelid AND refobjsubid = attnum AND deptype = 'i'
    UNION
    SELECT refobjid FROM pg_attrdef d JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = d.oid AND refclassid = 'pg_class'::regclass
    WHERE adrelid = attrelid AND adnum = attnum AND pg_get_expr(adbin, adrelid) ~ '^nextval\([^()]*\)$') AS source (id)
  JOIN pg_sequence ON seqrelid = source.id
  WHERE attrelid = p_relation AND syncgate.base_type(atttypid) = ANY ('{int2,int4,int8}'::regtype[])
  GROUP BY attname, seqrelid
$$;
COMMENT ON FUNCTION syncgate.numbered_columns IS
  'The identity and serial columns that are in a unique index, whether one starts with them, and whether the caller may advance their sequences.';

CREATE FUNCTION syncgate.skip_numbers(p_sequence regclass, p_taken bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  -- With these two limits, a device that picks huge numbers cannot use the sequence up for everyone else.
  v_longest_gap CONSTANT integer := 100000;
  v_options     CONSTANT pg_sequence := (SELECT s FROM pg_sequence s WHERE seqrelid = p_sequence);
  v_step        CONSTANT numeric := v_options.seqincrement;
  v_end         CONSTANT numeric := CASE WHEN v_step > 0 THEN v_options.seqmax ELSE v_options.seqmin END;
  v_middle      CONSTANT numeric := (v_options.seqstart + v_end) / 2;
  v_last        numeric;
  v_steps       bigint;
BEGIN
  EXECUTE format('SELECT last_value - CASE WHEN is_called THEN 0 ELSE $1 END FROM %s', p_sequence) INTO v_last USING v_step;
  -- In the second half of the sequence, a row may use one number, as it would in SQL.
  SELECT max(steps) INTO v_steps
  FROM (
    SELECT steps, row_number() OVER (ORDER BY steps) AS rank
    FROM (SELECT DISTINCT floor((taken - v_last) / v_step) FROM unnest(p_taken) AS taken) AS ahead (steps)
    WHERE steps > 0) AS ranked
  WHERE steps <= rank + least(v_longest_gap, greatest((v_middle - v_last) / v_step - rank, 0)) AND steps <= (v_end - v_last) / v_step;
  -- setval could move the sequence back behind a number that another session has just taken.
  FOR i IN 1..coalesce(v_steps, 0) LOOP
    EXIT WHEN (nextval(p_sequence) - v_last) / v_step >= v_steps;
  END LOOP;
EXCEPTION WHEN sequence_generator_limit_exceeded THEN
  -- Other sessions have taken the last numbers.
  NULL;
END $$;
COMMENT ON FUNCTION syncgate.skip_numbers IS 'Moves a sequence past numbers that rows already have, unless they are far ahead of it.';

CREATE FUNCTION syncgate.skip_written_numbers(p_relation oid, p_column name, p_numbers bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.skip_numbers(sequence, p_numbers) FROM syncgate.numbered_columns(p_relation)
  WHERE name = p_column AND is_usable AND p_relation IN (SELECT relation FROM syncgate.tables);
END $$;
COMMENT ON FUNCTION syncgate.skip_written_numbers IS 'Keeps a column''s default from choosing the numbers that a device has just written.';

CREATE FUNCTION syncgate.skip_nearby_numbers() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '200ms' AS $$
DECLARE
  v_column record;
BEGIN
  PERFORM syncgate.require_gateway();
  FOR v_column IN
    SELECT relation, n.name, sequence, seqincrement > 0 AS rises
    FROM syncgate.tables, syncgate.numbered_columns(relation) AS n JOIN pg_sequence ON seqrelid = sequence
    WHERE is_indexed AND is_usable AND syncgate.owner_sees_all(relation)
  LOOP
    BEGIN
      EXECUTE format($sql$
        SELECT syncgate.skip_numbers($1, ARRAY(
          SELECT %1$I::bigint FROM %2$s WHERE %1$I %3$s (SELECT last_value FROM %4$s) ORDER BY %1$I %5$s LIMIT 100000))$sql$,
        v_column.name, v_column.relation, CASE WHEN v_column.rises THEN '>=' ELSE '<=' END, v_column.sequence,
        CASE WHEN v_column.rises THEN 'ASC' ELSE 'DESC' END)
      USING v_column.sequence;
    EXCEPTION WHEN lock_not_available THEN
      NULL;
    END;
  END LOOP;
END $$;
COMMENT ON FUNCTION syncgate.skip_nearby_numbers IS 'Moves sequences past the numbers that were too far ahead when they were written, and are now near.';

ALTER TABLE syncgate.tables ADD default_when_null text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN syncgate.tables.default_when_null IS 'The columns that syncgate.default_when_null has chosen, under their names of that time.';

-- With a body of standard SQL, PostgreSQL 19 would refuse to add a column to syncgate.tables.
CREATE FUNCTION syncgate.names_of(p_table syncgate.tables, p_column name) RETURNS text[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT p_column::text || ARRAY(
    SELECT former FROM pg_catalog.jsonb_array_elements_text(p_table.column_names -> p_column::text) AS former
    WHERE NOT p_table.column_names ? former)
$$;
COMMENT ON FUNCTION syncgate.names_of IS 'A column''s name, and those of its former names that no other column has taken.';

CREATE FUNCTION syncgate.default_when_null(p_relation regclass, p_column name, p_enabled boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_table syncgate.tables;
BEGIN
  PERFORM syncgate.reconcile();
  v_table := syncgate.synced_table(p_relation);
  IF (v_table.column_names ? p_column::text) IS NOT TRUE THEN
    RAISE undefined_column USING MESSAGE = format('%s has no column %s', p_relation, quote_nullable(p_column));
  ELSIF p_enabled AND NOT (SELECT atthasdef FROM pg_attribute WHERE attrelid = p_relation AND attname = p_column) THEN
    RAISE invalid_column_definition USING MESSAGE = format('%s.%I has no default; give it one first', p_relation, p_column);
  END IF;
  UPDATE syncgate.tables
  SET default_when_null = ARRAY(
    SELECT unnest(default_when_null) EXCEPT SELECT unnest(syncgate.names_of(v_table, p_column))
    UNION SELECT p_column::text COLLATE "default" WHERE p_enabled)
  WHERE id = v_table.id;
END $$;
COMMENT ON FUNCTION syncgate.default_when_null IS
  'Public. Gives a column its default where a device''s new row has NULL in it. With false, NULL stays NULL again.';

CREATE FUNCTION syncgate.default_warnings(p_relation regclass) RETURNS SETOF text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format('the default of %s.%I does not apply to a stock client''s new rows, which have NULL for what the app left out. '
      || 'Make the column NOT NULL, or run: SELECT syncgate.default_when_null(%L, %L);', p_relation, attname, p_relation, attname)
  FROM syncgate.tables t JOIN pg_attribute ON attrelid = t.relation JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
  WHERE t.relation = p_relation AND NOT attnotnull AND attgenerated = '' AND NOT t.default_when_null && syncgate.names_of(t, attname)
    -- A constant is the default on the device too.
    AND pg_get_expr(adbin, adrelid) !~ '^(\d|''|true$|false$|NULL)'
  UNION ALL
  SELECT format('the default of %s.%I may choose numbers that devices have taken, because the gateway cannot advance its sequence. '
      || 'GRANT USAGE, SELECT ON SEQUENCE %s TO %s;', p_relation, name, sequence, proowner::regrole)
  FROM syncgate.numbered_columns(p_relation), pg_proc
  WHERE pg_proc.oid = 'syncgate.gateway()'::regprocedure
    AND NOT (has_sequence_privilege(proowner, sequence, 'USAGE, UPDATE') AND has_sequence_privilege(proowner, sequence, 'SELECT'))
$$;

CREATE OR REPLACE FUNCTION syncgate.table_warnings(p_relation regclass) RETURNS SETOF text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format('%s has no row-level security, so every role with a grant reads and writes all its rows', p_relation)
  FROM pg_class WHERE oid = p_relation AND NOT relrowsecurity
  UNION ALL
  SELECT format('the key of %s counts on the number %I, so two offline devices can choose the same one, and their rows would merge; prefer a uuid',
    p_relation, a.attname)
  FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
  JOIN pg_type t ON t.oid = a.atttypid
  WHERE k.conrelid = p_relation AND k.contype = 'p' AND t.typcategory = 'N'
    AND (cardinality(k.conkey) = 1 OR a.atthasdef OR a.attidentity <> '')
    AND NOT EXISTS (SELECT FROM pg_constraint f WHERE f.conrelid = p_relation AND f.contype = 'f' AND f.conkey = k.conkey)
  UNION ALL
  SELECT rtrim(format('%s. %s %s', message, advice, fix)) FROM syncgate.slow_lookups(p_relation)
  UNION ALL
  SELECT syncgate.default_warnings(p_relation)
$$;

CALL syncgate.restrict_functions(
  'syncgate.numbered_columns', 'syncgate.skip_numbers', 'syncgate.skip_written_numbers', 'syncgate.skip_nearby_numbers',
  'syncgate.names_of', 'syncgate.default_when_null', 'syncgate.default_warnings');
GRANT EXECUTE ON FUNCTION syncgate.skip_written_numbers, syncgate.skip_nearby_numbers TO PUBLIC;
