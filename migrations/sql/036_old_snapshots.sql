-- Above READ COMMITTED, a query of the catalogue shows a table as it was when the transaction began, while a write goes to the
-- table as it is now. The capture trigger needs the latter. So these functions ask through those of PostgreSQL's own that
-- read its caches, which no snapshot binds.

CREATE FUNCTION syncgate.present_columns(p_relation oid) RETURNS TABLE (attnum smallint, attname name)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF current_setting('transaction_isolation') = 'read committed' THEN
    RETURN QUERY SELECT a.attnum, a.attname FROM pg_attribute a WHERE a.attrelid = p_relation AND a.attnum > 0 AND NOT a.attisdropped;
    RETURN;
  END IF;
  attnum := 0;
  LOOP
    attnum := attnum + 1;
    attname := (pg_identify_object_as_address('pg_class'::regclass, p_relation, attnum)).object_names[3];
    EXIT WHEN attname IS NULL;
    -- A dropped column keeps a name, but has no privileges to ask about.
    IF has_column_privilege(p_relation, attnum, 'SELECT') IS NOT NULL THEN
      RETURN NEXT;
    END IF;
  END LOOP;
END $$;
COMMENT ON FUNCTION syncgate.present_columns IS 'The columns that a table has now, however old the snapshot is.';

CREATE FUNCTION syncgate.require_present_key(p_relation oid) RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_root        CONSTANT oid := coalesce(pg_partition_root(p_relation), p_relation);
  v_is_outdated boolean;
BEGIN
  IF current_setting('transaction_isolation') = 'read committed' THEN
    RETURN;
  END IF;
  -- Another key, or another type of one of its columns, takes another index. The old one then has no definition.
  SELECT bool_or(pg_get_indexdef(conindid, place::integer, true) IS DISTINCT FROM quote_ident(attname))
  INTO v_is_outdated
  FROM pg_constraint, unnest(conkey) WITH ORDINALITY AS part (number, place), pg_attribute
  WHERE conrelid = v_root AND contype = 'p' AND attrelid = conrelid AND attnum = part.number;
  -- The snapshot shows no key. The table may be newer than it, or have got a key since.
  IF v_is_outdated IS NULL THEN
    v_is_outdated := NOT EXISTS (SELECT FROM pg_class WHERE oid = v_root)
      OR pg_get_replica_identity_index(v_root) IS NOT NULL
        AND NOT EXISTS (SELECT FROM pg_index WHERE indexrelid = pg_get_replica_identity_index(v_root));
  END IF;
  IF v_is_outdated THEN
    RAISE EXCEPTION 'syncgate cannot record this write, because the primary key of % is newer than the transaction''s snapshot', v_root::regclass
      USING ERRCODE = 'serialization_failure', HINT = 'Run the transaction again.';
  END IF;
END $$;
COMMENT ON FUNCTION syncgate.require_present_key IS 'Fails if the snapshot shows another primary key than the table has now.';

CALL syncgate.restrict_functions('syncgate.present_columns', 'syncgate.require_present_key');
