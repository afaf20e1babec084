-- What gateways are told of a table's read policies, and what its owner is told of those that make pulls compare.

CREATE FUNCTION syncgate.reached_code(p_relation oid) RETURNS TABLE (relation oid, function oid, source text, is_named boolean)
LANGUAGE sql STABLE SET jit = off AS $$
  -- PostgreSQL does not record what the body of a function reads. So this goes by the names in it, and is a guess.
  WITH RECURSIVE code (relation, function, schema, source) AS NOT MATERIALIZED (
    SELECT oid, 0::oid, relnamespace, CASE WHEN relkind = 'v' THEN pg_get_viewdef(oid) WHEN relrowsecurity THEN (
      SELECT string_agg(pg_get_expr(polqual, polrelid), '; ') FROM pg_policy WHERE polrelid = pg_class.oid AND polcmd IN ('r', '*')) END
    FROM pg_class
    UNION ALL
    SELECT 0::oid, oid, pronamespace, concat(
      -- This drops comments, and keeps texts that look like one.
      regexp_replace(coalesce(pg_get_function_sqlbody(oid), prosrc), '(''[^'']*'')|--[^\n]*|/\*(?:[^*]|\*+[^*/])*\*+/', '\1', 'g'),
      '; ', proconfig)
    FROM pg_proc
  ), reached (relation, function, is_named) AS (
    SELECT p_relation, 0::oid, false
    UNION
    SELECT named.relation, named.function, true
    FROM reached
    CROSS JOIN LATERAL (SELECT * FROM code WHERE (relation, function) = (reached.relation, reached.function) OFFSET 0) AS code
    CROSS JOIN regexp_matches(code.source, '(?:("[^"]+"|\w+)\.)?("[^"]+"|\w+)(\s*\()?', 'g') AS found
    CROSS JOIN LATERAL (SELECT
      CASE WHEN found[1] LIKE '"%' THEN btrim(found[1], '"') ELSE lower(found[1]) END,
      CASE WHEN found[2] LIKE '"%' THEN btrim(found[2], '"') ELSE lower(found[2]) END) AS word (qualifier, name)
    CROSS JOIN LATERAL (
      SELECT oid, 0::oid, relnamespace FROM pg_class WHERE relname = word.name::name AND relkind IN ('r', 'p', 'v', 'm', 'f')
      UNION ALL
      SELECT 0::oid, oid, pronamespace FROM pg_proc WHERE proname = word.name::name AND found[3] IS NOT NULL
    ) AS named (relation, function, schema)
    JOIN pg_namespace ON pg_namespace.oid = named.schema
    WHERE nspname NOT IN ('pg_catalog', 'information_schema')
      AND NOT (nspname = 'auth' AND word.name IN ('jwt', 'session', 'user_id', 'uid', 'role', 'email'))
      AND coalesce(nspname = word.qualifier::name, named.schema = code.schema OR nspname = 'public'
        OR strpos(substring(code.source FROM 'search_path=.*'), nspname::text) > 0))
  SELECT reached.relation, reached.function, code.source, bool_or(is_named)
  FROM reached
  CROSS JOIN LATERAL (SELECT * FROM code WHERE (relation, function) = (reached.relation, reached.function) OFFSET 0) AS code
  GROUP BY 1, 2, 3
$$;
COMMENT ON FUNCTION syncgate.reached_code IS
  'A table, and the tables, views and functions that its read policies seem to reach, each with its text. One of the two oids is 0.';

CREATE FUNCTION syncgate.describe_access(p_table syncgate.tables) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_read     CONSTANT record := syncgate.read_dependencies(p_table.relation);
  v_declared CONSTANT oid[] := (SELECT dependencies FROM syncgate.declarations WHERE table_id = p_table.id);
  v_columns  name[] := syncgate.policy_columns(p_table.relation);
BEGIN
  -- A declaration need not name the table itself, although a function may look the row up and read any of its columns.
  IF v_read.opaque AND p_table.relation::oid <> ALL (coalesce(v_declared, '{}')) THEN
    v_columns := CASE WHEN NOT EXISTS (SELECT FROM syncgate.reached_code(p_table.relation) WHERE relation = p_table.relation::oid AND is_named)
      THEN v_columns END;
  END IF;
  RETURN jsonb_build_object(
    'opaque', v_read.opaque AND v_declared IS NULL
      -- A declared table that is gone has probably been replaced by one without our triggers.
      OR EXISTS (SELECT unnest(v_declared) EXCEPT SELECT oid FROM pg_class WHERE oid = ANY (v_declared)),
    'declared', v_declared IS NOT NULL,
    'policyColumns', v_columns,
    -- A declaration may be there for the pre-request function, which can read those tables in any way.
    'readRules', CASE WHEN NOT v_read.opaque AND v_declared IS NULL AND v_read.relations <> '{}' THEN ARRAY(
      SELECT tree FROM syncgate.read_rules(p_table.relation) WHERE tree IS NOT NULL) END,
    'dependencies', (
      SELECT jsonb_agg(jsonb_build_object(
        'oid', c.oid::bigint, 'touchSource', syncgate.touch_source(c.oid), 'memberSource', syncgate.member_source(c.oid),
        'keyColumns', ARRAY(
          SELECT CASE WHEN syncgate.base_type(atttypid) = ANY ('{text,varchar,uuid,int2,int4,int8}'::regtype[])
            AND collisdeterministic IS NOT FALSE THEN attnum ELSE 0 END
          FROM pg_constraint
          JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
          LEFT JOIN pg_collation ON pg_collation.oid = attcollation
          WHERE conrelid = c.oid AND contype = 'p'
          ORDER BY attnum)))
      FROM pg_class c WHERE c.oid = ANY (v_read.relations || v_declared) AND relkind <> 'v'));
END $$;
COMMENT ON FUNCTION syncgate.describe_access IS 'The part of the catalogue that says what a table''s read policies depend on.';

CREATE FUNCTION syncgate.statements_naming(p_name text, p_source text) RETURNS SETOF text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_named CONSTANT text := '\m' || p_name || '\M(?!\s*\.)';
  v_text  text := regexp_replace(lower(p_source), '::\w+|\mselect\s+(?=auth\.)|\s+as\s+(uid|user_id)\M|"', '', 'g');
  v_inner text;
BEGIN
  -- Brackets are taken apart from the inside. Those that only group conditions with AND give way to what is in them.
  LOOP
    v_inner := substring(v_text FROM '\(([^()]*)\)');
    EXIT WHEN v_inner IS NULL;
    IF v_inner ~ v_named AND v_inner ~ '\m(select|table)\M' THEN
      RETURN NEXT v_inner;
      v_inner := ' ? ';
    ELSIF v_inner !~ v_named AND v_inner ~ '\m(or|not|select|case)\M|,' THEN
      v_inner := ' ? ';
    END IF;
    v_text := regexp_replace(v_text, '\([^()]*\)', ' ' || replace(v_inner, '\', '') || ' ');
  END LOOP;
  RETURN QUERY SELECT statement FROM string_to_table(v_text, ';') AS statement WHERE statement ~ v_named;
END $$;
COMMENT ON FUNCTION syncgate.statements_naming IS 'The statements and subqueries in some SQL that name a table, in lower case and without brackets.';

CREATE FUNCTION syncgate.guess_member_column(p_members oid) RETURNS name
LANGUAGE sql STABLE AS $$
  -- A wrong guess would keep rows on devices that should lose them. A declaration holds for all tables, so every reading of the
  -- members, by any table's policies, must plainly be of the caller's own rows.
  WITH members AS (
    SELECT lower(relname::text) COLLATE "default" AS name FROM pg_class WHERE oid = p_members AND relname::text ~ '^\w+$'
  ), reading AS (
    SELECT name, statement, substring(statement FROM '\m' || name || '\s+(?:as\s+)?(\w+)') AS alias
    FROM members,
      (SELECT DISTINCT source COLLATE "default" FROM syncgate.tables t, syncgate.reached_code(t.relation) WHERE t.relation IS NOT NULL) AS code (source),
      syncgate.statements_naming(name, source) AS statement
  ), plain AS (
    SELECT attname
    FROM pg_attribute, reading,
      format('((%s|%s)\.)?%s', name, coalesce(alias, name), lower(attname::text) COLLATE "default") AS member,
      format('auth\.(uid|user_id|jwt\s*->>\s*%L)', 'sub') AS caller
    WHERE attrelid = p_members AND attnum > 0 AND attname::text ~ '^\w+$'
    GROUP BY attname
    HAVING bool_and(
      regexp_count(statement, '\m' || name || '\M(?!\s*\.)') = 1 AND statement !~ '\m(or|case|union|except|left|right|full)\M|\mnot\s+(?!exists)'
      AND statement ~ format('\m(where|and|on)\s+(%1$s\s*=\s*%2$s|%2$s\s*=\s*%1$s)\s*($|\m(and|where|join|order|group|limit|into|loop)\M)',
        member, caller)))
  SELECT min(attname::text)::name FROM plain HAVING count(*) = 1
$$;
COMMENT ON FUNCTION syncgate.guess_member_column IS 'The column by which all read policies seem to read only the caller''s own rows of a table, or NULL.';

CREATE FUNCTION syncgate.access_warnings(p_relation oid, p_pre_request boolean) RETURNS TABLE (kind text, message text, advice text, fix text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_name      CONSTANT text := p_relation::regclass;
  v_access    jsonb;
  v_cause     text;
  v_known     oid[];
  v_unwatched text;
  v_read      oid[];
  v_obstacle  text;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT syncgate.describe_access(t) INTO v_access FROM syncgate.tables t WHERE relation = p_relation;
  IF v_access IS NULL OR NOT (SELECT relrowsecurity FROM pg_class WHERE oid = p_relation) THEN
    RETURN;
  END IF;
  SELECT coalesce(array_agg(d.oid), '{}'), string_agg(d.oid::regclass::text, ', ') FILTER (WHERE coalesce("touchSource", "memberSource") IS NULL
    AND NOT EXISTS (SELECT FROM syncgate.tables WHERE relation = d.oid AND ready))
  INTO v_known, v_unwatched
  FROM jsonb_to_recordset(nullif(v_access -> 'dependencies', 'null')) AS d (oid oid, "touchSource" text, "memberSource" text);

  SELECT v_known || array_agg(relation) FILTER (WHERE is_named AND relkind <> 'v'),
    coalesce(
      min(relation::regclass::text) FILTER (WHERE relkind IN ('m', 'f')),
      CASE
        WHEN bool_or(source ~* '\m(now|age|timeofday|(clock|statement|transaction)_timestamp)\s*\('
          OR source ~* '\m(current_(date|time|timestamp)|localtime|localtimestamp)\M|''(now|today|tomorrow|yesterday|exp|iat|nbf|fva)''') THEN 'the time'
        WHEN bool_or(source ~* '\mrandom\s*\(') THEN 'random()'
        WHEN bool_or(source ~* 'request\.(header|cookie|method|path)') THEN 'the HTTP request' END)
  INTO v_read, v_obstacle
  FROM syncgate.reached_code(p_relation) LEFT JOIN pg_class ON pg_class.oid = relation;

  v_cause := CASE
    WHEN (v_access -> 'opaque')::boolean AND (v_access -> 'declared')::boolean THEN 'a table that was declared for it is gone'
    WHEN (v_access -> 'opaque')::boolean THEN format('its read policies use %s', coalesce(v_obstacle, (
      SELECT string_agg(oid::regproc::text || '()', ', ' ORDER BY oid) FROM pg_proc
      WHERE oid = ANY ((syncgate.read_dependencies(p_relation)).functions) AND oid IN (SELECT function FROM syncgate.reached_code(p_relation))),
      'a function or a setting that the gateway does not know'))
    WHEN v_unwatched IS NOT NULL THEN format('its read policies read %s, whose writes the gateway does not see', v_unwatched)
    WHEN p_pre_request AND NOT (v_access -> 'declared')::boolean THEN 'the pre-request function may change what its read policies see' END;
  IF v_cause IS NOT NULL THEN
    kind := 'compares-always';
    message := format('every pull compares all of the caller''s rows of %s, even an idle one, because %s', v_name, v_cause);
    IF v_obstacle IS NOT NULL THEN
      advice := format('No declaration can cover %s. Where you can, have a job write the outcome to a column that the policy reads.', v_obstacle);
      fix := '';
    ELSE
      advice := 'If they depend only on the claims and on tables, declare those. Check this list, which is from the names in their functions: '
        'the gateway trusts it.';
      fix := format('SELECT syncgate.declare_dependencies(%L, %L);', v_name, ARRAY(SELECT DISTINCT unnest(v_read)::regclass::text ORDER BY 1));
    END IF;
    RETURN NEXT;
  END IF;

  RETURN QUERY
  SELECT 'membership', format('a write to %s makes the devices of all users compare their rows', members::regclass),
    format('If a row of it changes access only for the user in %I, in every table, declare that. The gateway trusts it.', member),
    format('SELECT syncgate.declare_member(%L, %L);', members::regclass, member)
  FROM (SELECT DISTINCT unnest(v_read)) AS read (members), syncgate.guess_member_column(members) AS member
  WHERE v_obstacle IS NULL AND member IS NOT NULL AND syncgate.member_source(members) IS NULL
    -- The gateway works it out by itself if it can read the policies, the table syncs, and the column is in its key.
    AND NOT (v_access ->> 'readRules' IS NOT NULL AND EXISTS (
      SELECT FROM syncgate.tables
      JOIN pg_constraint ON conrelid = relation AND contype = 'p'
      JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
      WHERE relation = members AND attname = member));
END $$;
COMMENT ON FUNCTION syncgate.access_warnings IS 'Where a table''s policies make pulls compare more than they need: the cause, advice, and any SQL that fixes it.';

CALL syncgate.restrict_functions(
  'syncgate.reached_code', 'syncgate.describe_access', 'syncgate.statements_naming', 'syncgate.guess_member_column', 'syncgate.access_warnings');
GRANT EXECUTE ON FUNCTION syncgate.access_warnings TO PUBLIC;
