-- Finding rows by their key at a cost that does not depend on the size of the table.
--
-- Under row-level security PostgreSQL uses an index only for a condition that is leakproof. Comparing text, uuids,
-- integers or dates is; comparing numeric, citext or enums is not. For those, the owner finds the row's place (its ctid)
-- in the index, and the caller's role then reads that place, under its policies as always.

CREATE FUNCTION syncgate.base_type(p_type oid) RETURNS oid
LANGUAGE sql STABLE
RETURN (syncgate.describe_type(p_type) ->> 'oid')::oid;
COMMENT ON FUNCTION syncgate.base_type IS 'The type under any domains.';

CREATE FUNCTION syncgate.operator_name(p_operator oid) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator WHERE oid = p_operator);
END $$;
COMMENT ON FUNCTION syncgate.operator_name IS 'An operator as SQL that means the same under any search path.';

CREATE FUNCTION syncgate.describe_comparison(p_class oid, p_column_type oid, p_value_type oid) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT jsonb_build_object(
      'valueType', format_type(way.value_type, -1),
      'hasArrayType', (SELECT typarray <> 0 FROM pg_type WHERE oid = way.value_type),
      'atMost', min(syncgate.operator_name(amopopr)) FILTER (WHERE amopstrategy = 2),
      'equal', min(syncgate.operator_name(amopopr)) FILTER (WHERE amopstrategy = 3),
      'atLeast', min(syncgate.operator_name(amopopr)) FILTER (WHERE amopstrategy = 4),
      'leakproof', bool_and((SELECT proleakproof FROM pg_proc WHERE oid = (SELECT oprcode FROM pg_operator WHERE oid = amopopr))))
    FROM pg_opclass class
    CROSS JOIN LATERAL (
      -- The first choice is to compare the value in its own type. The second is an implicit cast, which cannot fail either.
      SELECT 1, p_value_type, CASE WHEN p_value_type = p_column_type THEN class.opcintype ELSE p_value_type END
      UNION ALL
      SELECT 2, p_column_type, class.opcintype FROM pg_cast
      WHERE castsource = p_value_type AND casttarget = p_column_type AND castcontext = 'i'
    ) AS way (preference, value_type, operand_type)
    JOIN pg_amop ON amopfamily = class.opcfamily AND amoplefttype = class.opcintype AND amoprighttype = way.operand_type
    WHERE class.oid = p_class AND class.opcdefault AND class.opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
      AND amopstrategy BETWEEN 2 AND 4
    GROUP BY way.preference, way.value_type
    HAVING count(*) = 3
    ORDER BY way.preference LIMIT 1);
END $$;
COMMENT ON FUNCTION syncgate.describe_comparison IS
  'The operators by which a B-tree column of this operator class is searched for a value, or NULL if it cannot be.';

CREATE FUNCTION syncgate.rival_index(p_relation oid, p_searched int2[], p_sorted int2[]) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT min(indexrelid::regclass::text)
    FROM pg_index, LATERAL (SELECT (indkey::int2[])[:indnkeyatts - 1]) AS index (columns)
    WHERE indrelid = p_relation AND indisvalid AND columns @> p_sorted AND NOT columns @> p_searched
      -- A unique index on some of the searched columns does no harm, since it finds one row at most.
      AND NOT (indisunique AND columns <@ p_searched));
END $$;
COMMENT ON FUNCTION syncgate.rival_index IS
  'An index that lacks some of the searched columns, and that the planner might still take, because it has the sorted ones.';

CREATE FUNCTION syncgate.describe_lookup(p_constraint oid, p_children boolean) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_constraint   CONSTANT pg_constraint := (SELECT k FROM pg_constraint k WHERE oid = p_constraint);
  -- The columns that are searched, and those that the values come from.
  v_searched     oid := v_constraint.conrelid;
  v_searched_key int2[] := v_constraint.conkey;
  v_source       oid := v_constraint.conrelid;
  v_source_key   int2[] := v_constraint.conkey;
  v_width        CONSTANT integer := cardinality(v_constraint.conkey);
  -- Before PostgreSQL 17, an index keeps its order only for a list on its first column.
  v_lists        CONSTANT integer := CASE WHEN current_setting('server_version_num')::integer < 170000 THEN 1 ELSE greatest(v_width - 1, 1) END;
  v_in_policies  int2[];
BEGIN
  IF v_constraint.contype = 'f' AND p_children THEN
    v_source := v_constraint.confrelid;
    v_source_key := v_constraint.confkey;
  ELSIF v_constraint.contype = 'f' THEN
    v_searched := v_constraint.confrelid;
    v_searched_key := v_constraint.confkey;
  END IF;
  -- A policy that compares a column with = takes it out of the ORDER BY. With a key of one column, that leaves one row.
  IF v_width > 1 THEN
    v_in_policies := ARRAY(
      SELECT refobjsubid FROM pg_policy
      JOIN pg_depend ON classid = 'pg_policy'::regclass AND objid = pg_policy.oid AND refclassid = 'pg_class'::regclass AND refobjid = polrelid
      WHERE polrelid = v_searched);
  END IF;
  RETURN (
    WITH part AS MATERIALIZED (
      SELECT searched.attnum, searched.attcollation, types.*, jsonb_build_object(
        'name', searched.attname,
        'source', source.attname,
        'type', format_type(column_type, -1),
        'collatable', searched.attcollation <> 0,
        -- 'valueType' and 'equal' are set even without an index, because a scan needs them too.
        'valueType', format_type(value_type, -1),
        'equal', coalesce(syncgate.operator_name(pair.equal), (
          SELECT syncgate.describe_comparison(indclass[pair.n - 1], column_type, value_type) ->> 'equal'
          FROM pg_index WHERE indexrelid = v_constraint.conindid AND NOT indisvalid))) AS description
      FROM unnest(v_searched_key, v_source_key, v_constraint.conpfeqop) WITH ORDINALITY AS pair (searched, source, equal, n)
      JOIN pg_attribute searched ON searched.attrelid = v_searched AND searched.attnum = pair.searched
      JOIN pg_attribute source ON source.attrelid = v_source AND source.attnum = pair.source
      CROSS JOIN LATERAL (
        SELECT syncgate.base_type(searched.atttypid), syncgate.base_type(source.atttypid) OFFSET 0) AS types (column_type, value_type)
    ), indexed AS (
      -- An index serves if it starts with just these columns, each sorted as ORDER BY would sort it.
      SELECT bool_and((comparison -> 'leakproof')::boolean) AS leakproof,
        jsonb_agg(description || comparison || jsonb_build_object('test', test) ORDER BY attnum) AS columns,
        jsonb_agg(description -> 'name' ORDER BY n) FILTER (WHERE test <> 'equal') AS order_by,
        array_agg(attnum) FILTER (WHERE test <> 'equal') AS sorted
      FROM pg_index
      CROSS JOIN generate_series(0, v_width - 1) AS n
      JOIN part ON attnum = indkey[n] AND attcollation = indcollation[n] AND indoption[n] = 0
      CROSS JOIN syncgate.describe_comparison(indclass[n], column_type, value_type) AS comparison
      CROSS JOIN LATERAL (SELECT CASE
        WHEN n < v_lists AND (comparison -> 'hasArrayType')::boolean THEN 'list'
        WHEN n = v_width - 1 THEN 'range'
        ELSE 'equal' END) AS chosen (test)
      WHERE indrelid = v_searched AND indisvalid AND indpred IS NULL AND comparison IS NOT NULL
      GROUP BY indexrelid
      HAVING count(DISTINCT attnum) = v_width
      ORDER BY indexrelid LIMIT 1)
    SELECT jsonb_build_object(
      'constraint', p_constraint::bigint, 'children', p_children, 'relation', v_searched::bigint,
      'indexed', indexed.columns IS NOT NULL, 'leakproof', indexed.leakproof IS TRUE, 'orderBy', indexed.order_by,
      'columns', coalesce(indexed.columns, unindexed.columns),
      'rival', CASE WHEN cardinality(sorted) < v_width THEN syncgate.rival_index(v_searched, v_searched_key, sorted) END,
      'rivalUnderPolicies', CASE WHEN sorted && v_in_policies
        THEN syncgate.rival_index(v_searched, v_searched_key, ARRAY(SELECT unnest(sorted) EXCEPT SELECT unnest(v_in_policies))) END)
    FROM (SELECT jsonb_agg(description ORDER BY attnum) FROM part) AS unindexed (columns)
    LEFT JOIN indexed ON true);
END $$;
COMMENT ON FUNCTION syncgate.describe_lookup IS
  'How to find a row by its primary key, the parent that a foreign key names, or with p_children the rows that name a parent.';

-- This is the owner's twin of the gateway's find_by_index.sql, which explains the tests and the ORDER BY.
CREATE FUNCTION syncgate.lookup_query(p_constraint oid, p_children boolean, p_result text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_lookup CONSTANT jsonb := syncgate.describe_lookup(p_constraint, p_children);
BEGIN
  -- An empty answer would tell the gateway that the rows are gone.
  IF NOT (v_lookup -> 'indexed')::boolean OR NOT EXISTS (SELECT FROM syncgate.tables WHERE relation = (v_lookup ->> 'relation')::oid) THEN
    RAISE undefined_object USING MESSAGE = format('no index of a synced table serves the constraint %s', p_constraint);
  END IF;
  RETURN (
    SELECT format($sql$
      SELECT wanted.n, found.result
      FROM (SELECT given.n, %s FROM unnest(%s) WITH ORDINALITY AS given (%s, n) OFFSET 0) AS wanted,
        LATERAL (SELECT %s FROM %s t WHERE %s ORDER BY %s OFFSET 0) AS found (result)$sql$,
      string_agg(format('syncgate.fixed_value(given.v%s, NULL::%s)%s AS v%1$s', n, "valueType",
        CASE WHEN collatable THEN ' COLLATE "default"' END), ', '),
      string_agg(format('$1[:][%s:%1$s]', n), ', ' ORDER BY n),
      string_agg('v' || n, ', ' ORDER BY n),
      p_result,
      (v_lookup ->> 'relation')::oid::regclass,
      string_agg(format(CASE test
        WHEN 'list' THEN 't.%1$I::%2$s %4$s ANY (ARRAY[wanted.v%3$s])'
        WHEN 'range' THEN 't.%1$I::%2$s %5$s wanted.v%3$s AND t.%1$I::%2$s %6$s wanted.v%3$s'
        ELSE 't.%1$I::%2$s %4$s wanted.v%3$s' END, name, type, n, equal, "atLeast", "atMost"), ' AND '),
      (SELECT string_agg(format('t.%I', sorted), ', ') FROM jsonb_array_elements_text(v_lookup -> 'orderBy') AS sorted))
    FROM jsonb_array_elements(v_lookup -> 'columns') WITH ORDINALITY AS part (description, n),
      jsonb_to_record(description)
        AS c (name text, type text, "valueType" text, collatable boolean, test text, equal text, "atLeast" text, "atMost" text));
END $$;
COMMENT ON FUNCTION syncgate.lookup_query IS
  'SQL that takes values as texts[row][column], and returns the number of each row of them with p_result for each row t that it finds.';

CREATE FUNCTION syncgate.owner_sees_all(p_relation oid) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT NOT row_security_active(oid) AND has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')
  FROM pg_class WHERE oid = p_relation
$$;
COMMENT ON FUNCTION syncgate.owner_sees_all IS 'Whether the owner of this schema, which must be the caller, reads every row of a table.';

CREATE FUNCTION syncgate.locate_rows(p_constraint oid, p_children boolean, p_values text[], p_limit bigint DEFAULT NULL)
RETURNS TABLE (n bigint, place tid)
LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET row_security = off SET enable_sort = off SET enable_incremental_sort = off AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY EXECUTE syncgate.lookup_query(p_constraint, p_children, 't.ctid') || ' LIMIT $2' USING p_values, p_limit;
END $$;
COMMENT ON FUNCTION syncgate.locate_rows IS
  'The places of the rows that have some key values, hidden ones too, as the calling statement sees them. It sees every row, or fails.';

CREATE OR REPLACE FUNCTION syncgate.column_hashes(p_table integer, p_column name, p_ids bigint[]) RETURNS SETOF bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  v_key pg_constraint;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT * INTO v_key FROM pg_constraint WHERE conrelid = (SELECT relation FROM syncgate.tables WHERE id = p_table) AND contype = 'p';
  IF syncgate.owner_sees_all(v_key.conrelid) IS NOT TRUE OR NOT (SELECT indisvalid FROM pg_index WHERE indexrelid = v_key.conindid) THEN
    RETURN NEXT NULL;
    RETURN;
  END IF;
  RETURN QUERY EXECUTE format('SELECT hashtextextended(result, 0) FROM (%s) AS rows WHERE result IS NOT NULL',
    syncgate.lookup_query(v_key.oid, false, format('t.%I::text', p_column)))
  USING ARRAY(
    SELECT CASE WHEN cardinality(v_key.conkey) = 1 THEN ARRAY[clock.key] ELSE clock.key::text[] END COLLATE "default"
    FROM unnest(p_ids) AS given (id), LATERAL (SELECT key, length FROM syncgate.clocks WHERE id = given.id LIMIT 1) AS clock
    WHERE syncgate.is_alive(clock.length));
END $$;

-- A join of the arrays with the clocks could be planned as a scan while there are few clocks, and that plan be kept.
CREATE OR REPLACE FUNCTION syncgate.stamp_clocks(p_ids bigint[], p_lengths bigint[], p_writers bigint[], p_key_spellings bytea[], p_cells text[])
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  FOR i IN 1..cardinality(p_ids) LOOP
    UPDATE syncgate.clocks
    SET length = nullif(p_lengths[i], 1), stamp = pg_current_xact_id(), writer = nullif(p_writers[i], 0), key_spelling = p_key_spellings[i],
        cells = p_cells[i]::jsonb, born = CASE WHEN coalesce(length, 1) = p_lengths[i] THEN coalesce(born, stamp) END,
        policy_hashes = syncgate.kept_hashes(policy_hashes, stamp, cells, p_cells[i])
    WHERE id = p_ids[i];
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION syncgate.changed_ledgers(p_devices bigint[], p_editions text[]) RETURNS TABLE (place bigint, edition text, ledger bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT known.n, device.edition, device.ledger
  FROM unnest(p_devices, p_editions) WITH ORDINALITY AS known (id, edition, n),
    LATERAL (SELECT d.xmin::text, d.ledger FROM syncgate.devices d WHERE d.id = known.id LIMIT 1) AS device (edition, ledger)
  WHERE device.edition <> known.edition;
END $$;

-- While there are few clocks, reading a whole index costs no more than searching clocks_stamp, and that plan could be kept.
-- Only clocks_stamp gives this ORDER BY without a sort, and a list of stamps is searched for one at a time.
CREATE OR REPLACE FUNCTION syncgate.new_stamps(p_tables integer[], p_sources text[], p_xmax xid8, p_xip xid8[], p_limit integer)
RETURNS TABLE (table_id integer, source text, ids bigint[])
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT t.id, NULL, ARRAY(
    SELECT stamped.id
    FROM (
      SELECT p_xmax, '18446744073709551615'::xid8
      UNION ALL
      SELECT running, running FROM unnest(p_xip) AS running
    ) AS unseen (first, last),
    LATERAL (
      SELECT c.id FROM syncgate.clocks c
      WHERE c.table_id = t.id AND c.stamp > '0' AND c.stamp BETWEEN unseen.first AND unseen.last
      ORDER BY c.stamp
    ) AS stamped
    LIMIT p_limit)
  FROM unnest(p_tables) AS t (id)
  UNION ALL
  SELECT DISTINCT NULL::integer, t.source COLLATE "default", NULL::bigint[] FROM syncgate.touches t
  WHERE t.source = ANY (p_sources) AND (t.stamp >= p_xmax OR t.stamp = ANY (p_xip));
END $$;

CREATE FUNCTION syncgate.unnest_as_one(p_texts text[]) RETURNS SETOF text
LANGUAGE plpgsql IMMUTABLE ROWS 1 AS $$
BEGIN
  RETURN QUERY SELECT pg_catalog.unnest(p_texts);
END $$;
COMMENT ON FUNCTION syncgate.unnest_as_one IS
  'Unnest, which the planner takes for one row. It then fetches a table''s rows one by one, and never scans the table to join it.';

CREATE FUNCTION syncgate.slow_lookups(p_relation oid) RETURNS TABLE (message text, advice text, fix text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  WITH lookup AS (
    SELECT k.conname, k.contype, searched.oid::regclass AS relation, searched.relrowsecurity,
      (description -> 'indexed')::boolean AS indexed, (description -> 'leakproof')::boolean AS leakproof,
      coalesce(description ->> 'rival',
        CASE WHEN searched.relrowsecurity AND NOT syncgate.owner_sees_all(searched.oid) THEN description ->> 'rivalUnderPolicies' END) AS rival,
      format('a request that looks up rows of %s by (%s) reads all of the caller''s rows in it', searched.oid::regclass, (
        SELECT string_agg(format('%I %s', part ->> 'name', part ->> 'type'), ', ')
        FROM jsonb_array_elements(description -> 'columns') AS part)) AS effect,
      -- The roles that may read some of the columns, and not a row's place.
      (SELECT string_agg(DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, ', ')
       FROM pg_attribute, aclexplode(attacl)
       WHERE attrelid = searched.oid AND NOT attisdropped AND privilege_type = 'SELECT'
         AND NOT has_column_privilege(grantee, searched.oid, 'ctid', 'SELECT')
         AND (NOT (description -> 'leakproof')::boolean
           OR has_any_column_privilege(grantee, searched.oid, 'UPDATE') OR has_table_privilege(grantee, searched.oid, 'DELETE'))) AS limited_roles
    FROM pg_constraint k
    JOIN pg_index i ON i.indexrelid = k.conindid AND NOT i.indisexclusion
    CROSS JOIN syncgate.describe_lookup(k.oid, false) AS description
    JOIN pg_class searched ON searched.oid = i.indrelid
    WHERE k.contype IN ('p', 'f') AND p_relation IN (k.conrelid, k.confrelid)
      AND k.conrelid IN (SELECT t.relation FROM syncgate.tables t) AND searched.oid IN (SELECT t.relation FROM syncgate.tables t)
      -- A primary key is reported with its own table, and not again for each foreign key.
      AND (k.contype = 'p' OR NOT i.indisprimary OR i.indisvalid AND NOT (description -> 'indexed')::boolean)
  ), slow (message, advice, fix) AS (
    SELECT format('%s, because its index cannot be searched for the values of the foreign key %I', effect, conname),
      'Give both ends of the foreign key the same types, and its parent a plain unique index.', ''
    FROM lookup WHERE NOT indexed AND contype = 'f'
    UNION
    SELECT format('%s, because the index of its primary key %I is not valid', effect, conname),
      'Give each partition its index, and attach that with ALTER INDEX ... ATTACH PARTITION.', ''
    FROM lookup WHERE NOT indexed AND contype = 'p'
    UNION
    SELECT format('PostgreSQL may look up rows of %s in the index %s, which has only a part of their key, and then reads every row that shares that part',
        relation, rival),
      'Add the rest of the key to the end of that index.', ''
    FROM lookup WHERE rival IS NOT NULL
    UNION
    SELECT effect || ', because row-level security bars the index for such a key, and the owner of the schema syncgate cannot read every row',
      format('Use a key of text, uuid, integers or dates; or let %I read the whole table, without FORCE ROW LEVEL SECURITY.', CURRENT_USER), ''
    FROM lookup WHERE indexed AND relrowsecurity AND NOT leakproof AND NOT syncgate.owner_sees_all(relation)
    UNION
    SELECT format('%s, because %s may read only some columns', CASE WHEN leakproof
        THEN format('with stale statistics, an update or delete in %s reads all of the caller''s rows in it', relation) ELSE effect END, limited_roles),
      'Let it read where a row is stored, which shows no column''s value.', format('GRANT SELECT (ctid) ON %s TO %s;', relation, limited_roles)
    FROM lookup WHERE indexed AND relrowsecurity AND limited_roles IS NOT NULL AND (contype = 'p' OR NOT leakproof))
  SELECT slow.message COLLATE "default", slow.advice COLLATE "default", slow.fix COLLATE "default" FROM slow ORDER BY 1;
END $$;
COMMENT ON FUNCTION syncgate.slow_lookups IS 'Where requests cannot look a synced table''s rows up in an index: the cause, advice, and any SQL that fixes it.';
