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
  IF NOT row_security_active(v_root) THEN
    RETURN 'NULL::jsonb';
  END IF;
  -- An old snapshot can show a policy on a column that has since been renamed or dropped.
  IF syncgate.policy_columns(v_root) <@ ARRAY(SELECT attname FROM syncgate.present_columns(v_root)) THEN
    RETURN syncgate.hashes_expression(v_root);
  END IF;
  RETURN 'NULL::jsonb';
END $$;
COMMENT ON FUNCTION syncgate.captured_hashes IS 'SQL for what the capture trigger stores as the policy_hashes of the row t.';

CREATE FUNCTION syncgate.kept_hashes(p_hashes jsonb, p_stamp xid8, p_old_cells jsonb, p_new_cells text) RETURNS jsonb
LANGUAGE plpgsql AS $$
BEGIN
  IF p_hashes IS NULL OR p_stamp = pg_current_xact_id() THEN
    RETURN p_hashes;
  END IF;
  PERFORM FROM jsonb_object_keys(p_hashes) AS name WHERE p_old_cells -> name IS DISTINCT FROM p_new_cells::jsonb -> name;
  RETURN CASE WHEN NOT FOUND THEN p_hashes END;
END $$;
COMMENT ON FUNCTION syncgate.kept_hashes IS
  'A clock''s policy_hashes after a push. Unless the trigger has seen the write, they only hold if none of their columns was written.';

CREATE FUNCTION syncgate.policy_hashes(p_table integer, p_ids bigint[]) RETURNS TABLE (id bigint, hashes jsonb)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  v_relation regclass;
  v_same_key text;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT relation INTO v_relation FROM syncgate.tables t WHERE t.id = p_table;
  IF syncgate.owner_sees_all(v_relation) IS NOT TRUE THEN
    RETURN QUERY
    SELECT given.id, clock.policy_hashes
    FROM unnest(p_ids) AS given (id), LATERAL (SELECT * FROM syncgate.clocks c WHERE c.id = given.id LIMIT 1) AS clock
    WHERE clock.policy_hashes IS NOT NULL;
    RETURN;
  END IF;
  -- This runs many times a second, and lookup_query takes longer to write a search than the search takes.
  SELECT string_agg(format('t.%I::%s OPERATOR(%s.=) syncgate.fixed_value(%s, NULL::%2$s)', attname, format_type(type, -1),
    (SELECT opcnamespace::regnamespace FROM pg_opclass WHERE oid = indclass[array_position(indkey::int2[], attnum)]),
    CASE WHEN indnkeyatts = 1 THEN 'clock.key' ELSE format('(clock.key::text[])[%s]', place) END), ' AND ')
  INTO v_same_key
  FROM (
    SELECT attname, attnum, indkey, indclass, indnkeyatts, syncgate.base_type(atttypid) AS type, row_number() OVER (ORDER BY attnum) AS place
    FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY ((indkey::int2[])[:indnkeyatts - 1])
    WHERE indrelid = v_relation AND indisprimary) AS key;
  RETURN QUERY EXECUTE format($sql$
    SELECT given.id, found.hashes
    FROM unnest($1) AS given (id),
      LATERAL (SELECT key COLLATE "default" FROM syncgate.clocks WHERE id = given.id AND syncgate.is_alive(length) LIMIT 1) AS clock (key),
      LATERAL (SELECT %s FROM %s t WHERE %s LIMIT 1) AS found (hashes)
    WHERE found.hashes IS NOT NULL$sql$,
    syncgate.hashes_expression(v_relation), v_relation, v_same_key)
  USING p_ids;
END $$;
COMMENT ON FUNCTION syncgate.policy_hashes IS 'The hashes of what the read policies read, for those of some rows where that can be told.';

CREATE FUNCTION syncgate.read_devices(p_devices bigint[]) RETURNS TABLE (place bigint, ledger bytea, tables bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT given.n, device.ledger, (SELECT c.tables FROM syncgate.clients c WHERE c.device_id = given.id)
  FROM unnest(p_devices) WITH ORDINALITY AS given (id, n), LATERAL (SELECT * FROM syncgate.devices d WHERE d.id = given.id LIMIT 1) AS device;
END $$;
COMMENT ON FUNCTION syncgate.read_devices IS 'What a gateway needs to tell whether some rows are new to devices that have open streams.';

CALL syncgate.restrict_functions(
  'syncgate.read_devices', 'syncgate.kept_hashes',
  'syncgate.value_hash', 'syncgate.policy_columns', 'syncgate.hashes_expression', 'syncgate.captured_hashes', 'syncgate.policy_hashes');
GRANT EXECUTE ON FUNCTION syncgate.value_hash, syncgate.policy_hashes, syncgate.read_devices TO PUBLIC;
