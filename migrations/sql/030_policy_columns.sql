-- The columns that a table's read policies read. Watch goes by hashes of their values, to tell whom a changed row may concern.

ALTER TABLE syncgate.clocks ADD policy_hashes jsonb;
ALTER TABLE syncgate.clocks ALTER policy_hashes SET STATISTICS 0;
COMMENT ON COLUMN syncgate.clocks.policy_hashes IS
  'By column name: the hash of each value that a read policy reads. It is only kept where policies bind the owner of this schema.';

CREATE FUNCTION syncgate.value_hash(p_text text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN left(md5(p_text COLLATE "C"), 16);

CREATE FUNCTION syncgate.policy_columns(p_relation oid) RETURNS name[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(array_agg(DISTINCT attname) FILTER (WHERE attname IS NOT NULL), '{}')
    FROM pg_policy
    LEFT JOIN pg_depend ON classid = 'pg_policy'::regclass AND objid = pg_policy.oid AND refclassid = 'pg_class'::regclass AND refobjid = polrelid
    LEFT JOIN pg_attribute ON attrelid = polrelid AND attnum = refobjsubid
    WHERE polrelid = p_relation AND polcmd IN ('r', '*')
    -- pg_depend has nothing for a whole row. A trigger can read neither a system column nor a virtual one.
    HAVING bool_or(polqual::text LIKE '%:varattno 0 %' OR attnum < 0 OR attgenerated = 'v') IS NOT TRUE);
END $$;
COMMENT ON FUNCTION syncgate.policy_columns IS 'The columns that a table''s read policies name, or NULL if they may read any.';

CREATE FUNCTION syncgate.hashes_expression(p_relation oid) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_columns CONSTANT name[] := syncgate.policy_columns(p_relation);
BEGIN
  IF v_columns IS NULL THEN
    RETURN 'NULL::jsonb';
  END IF;
  -- Only the hashes of the listed types are compared with a caller's. concat takes any other without running a user's cast.
  RETURN (
    SELECT format('jsonb_object(%L::text[], ARRAY[%s]::text[])', coalesce(array_agg(attname ORDER BY attnum), '{}'),
      string_agg(format(
        CASE WHEN syncgate.base_type(atttypid) = ANY ('{text,varchar,uuid,int2,int4,int8,bool}'::regtype[])
          THEN 'syncgate.value_hash(t.%I::text)'
          ELSE 'syncgate.value_hash(concat(ROW(t.%I)))' END, attname), ', ' ORDER BY attnum))
    FROM pg_attribute WHERE attrelid = p_relation AND attname = ANY (v_columns));
END $$;
COMMENT ON FUNCTION syncgate.hashes_expression IS 'SQL for the policy_hashes of the row t.';

CREATE FUNCTION syncgate.captured_hashes(p_relation oid) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_root CONSTANT oid := coalesce(pg_partition_root(p_relation), p_relation);
BEGIN
  -- No policy binds what a trigger is handed. So it notes what the owner could not read later, as under FORCE ROW LEVEL SECURITY.
  IF row_security_active(v_root) THEN
    RETURN syncgate.hashes_expression(v_root);
  END IF;
  RETURN 'NULL::jsonb';
END $$;
COMMENT ON FUNCTION syncgate.captured_hashes IS 'SQL for what the capture trigger stores as the policy_hashes of the row t.';

CREATE FUNCTION syncgate.policy_hashes(p_table integer, p_ids bigint[]) RETURNS TABLE (id bigint, hashes jsonb)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET row_security = off SET enable_sort = off SET enable_incremental_sort = off AS $$
DECLARE
  v_key  pg_constraint;
  v_ids  bigint[];
  v_keys text[];
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT * INTO v_key FROM pg_constraint WHERE conrelid = (SELECT relation FROM syncgate.tables t WHERE t.id = p_table) AND contype = 'p';
  IF syncgate.owner_sees_all(v_key.conrelid) IS NOT TRUE OR NOT (SELECT indisvalid FROM pg_index WHERE indexrelid = v_key.conindid) THEN
    RETURN QUERY
    SELECT given.id, clock.policy_hashes
    FROM unnest(p_ids) AS given (id), LATERAL (SELECT * FROM syncgate.clocks c WHERE c.id = given.id LIMIT 1) AS clock
    WHERE clock.policy_hashes IS NOT NULL;
    RETURN;
  END IF;
  SELECT array_agg(given.id), array_agg(CASE WHEN cardinality(v_key.conkey) = 1 THEN ARRAY[clock.key] ELSE clock.key::text[] END COLLATE "default")
  INTO v_ids, v_keys
  FROM unnest(p_ids) AS given (id), LATERAL (SELECT * FROM syncgate.clocks c WHERE c.id = given.id LIMIT 1) AS clock
  WHERE clock.length % 2 = 1;
  RETURN QUERY EXECUTE format('SELECT $2[n], result FROM (%s) AS rows WHERE result IS NOT NULL',
    syncgate.lookup_query(v_key.oid, false, syncgate.hashes_expression(v_key.conrelid)))
  USING v_keys, v_ids;
END $$;
COMMENT ON FUNCTION syncgate.policy_hashes IS 'The hashes of what the read policies read, for those of some rows where that can be told.';

-- Subsets compare any column, and must do so with the operators of its own type, whatever the search path.
CREATE OR REPLACE FUNCTION syncgate.describe_type(p_type oid) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_type    pg_type;
  v_element jsonb;
BEGIN
  SELECT * INTO v_type FROM pg_type WHERE oid = p_type;
  IF v_type.typtype = 'd' THEN
    RETURN syncgate.describe_type(v_type.typbasetype);
  END IF;
  IF (SELECT typarray FROM pg_type WHERE oid = v_type.typelem AND typdelim = ',') = p_type THEN
    v_element := syncgate.describe_type(v_type.typelem);
  END IF;
  RETURN jsonb_build_object(
    'oid', p_type::bigint,
    'name', format_type(p_type, -1),
    'textual', v_type.typtype = 'e' OR v_type.typcategory = 'S',
    'element', v_element,
    'operatorSchema', CASE WHEN v_type.typtype IN ('e', 'r', 'm') OR v_element ->> 'operatorSchema' IS NOT NULL THEN 'pg_catalog' ELSE (
      SELECT oprnamespace::regnamespace::text
      FROM pg_opclass
      JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype AND amopstrategy = 3
      JOIN pg_operator ON pg_operator.oid = amopopr AND oprname = '='
      WHERE opcdefault AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
        AND (opcintype = p_type
          OR opcintype IN (SELECT casttarget FROM pg_cast WHERE castsource = p_type AND castmethod = 'b' AND castcontext = 'i'))
      ORDER BY opcintype = p_type DESC LIMIT 1) END);
END $$;

CALL syncgate.restrict_functions(
  'syncgate.value_hash', 'syncgate.policy_columns', 'syncgate.hashes_expression', 'syncgate.captured_hashes', 'syncgate.policy_hashes');
GRANT EXECUTE ON FUNCTION syncgate.value_hash, syncgate.policy_hashes TO PUBLIC;
