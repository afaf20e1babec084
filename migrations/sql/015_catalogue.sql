-- The catalogue also tells gateways how to look rows up, and when their connections' plans are out of date.

CREATE FUNCTION syncgate.roles_digest() RETURNS bigint
LANGUAGE sql STABLE AS $$
  SELECT hashtextextended(string_agg(concat_ws(':', role.oid, rolsuper, rolbypassrls, rolinherit, ARRAY(
    SELECT xmin::text FROM pg_auth_members WHERE member = role.oid ORDER BY 1)), ',' ORDER BY role.oid), 0) | 1
  FROM pg_roles role WHERE pg_has_role(SESSION_USER, role.oid, 'MEMBER')
$$;
COMMENT ON FUNCTION syncgate.roles_digest IS 'Changes with the powers and memberships of the roles that this login can enter. Never 0.';

CREATE OR REPLACE FUNCTION syncgate.describe_parents(p_relation oid) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT jsonb_agg(jsonb_build_object(
    'tableID', parent.id,
    'parentLookup', syncgate.describe_lookup(f.oid, false),
    'childLookup', syncgate.describe_lookup(f.oid, true),
    'columns', (
      SELECT jsonb_agg(jsonb_build_object('child', c.attname, 'parent', p.attname))
      FROM unnest(f.conkey, f.confkey) AS pair (child, parent)
      JOIN pg_attribute c ON c.attrelid = f.conrelid AND c.attnum = pair.child
      JOIN pg_attribute p ON p.attrelid = f.confrelid AND p.attnum = pair.parent)) ORDER BY f.conname)
  FROM pg_constraint f JOIN syncgate.tables parent ON parent.relation = f.confrelid
  WHERE f.conrelid = p_relation AND f.contype = 'f'
    -- A foreign key with a PERIOD names no single parent.
    AND NOT (SELECT indisexclusion FROM pg_index WHERE indexrelid = f.conindid)
$$;

CREATE OR REPLACE FUNCTION syncgate.catalogue() RETURNS jsonb
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
  v_table     syncgate.tables;
  v_read      record;
  v_declared  oid[];
  v_tables    jsonb := '[]';
  v_relations oid[] := '{}';
  v_functions oid[] := '{}';
  v_types     oid[];
BEGIN
  PERFORM syncgate.require_gateway();
  IF syncgate.is_home_cluster() IS NOT TRUE OR EXISTS (SELECT FROM syncgate.tables t WHERE syncgate.needs_reconcile(t)) THEN
    RETURN NULL;
  END IF;
  FOR v_table IN SELECT * FROM syncgate.tables WHERE relation IS NOT NULL ORDER BY id LOOP
    v_read := syncgate.read_dependencies(v_table.relation);
    v_declared := (SELECT dependencies FROM syncgate.declarations WHERE table_id = v_table.id);
    v_functions := v_functions || v_read.functions;
    v_relations := v_relations || v_table.relation::oid || v_read.relations || v_declared;
    v_tables := v_tables || (jsonb_build_object(
      'id', v_table.id, 'oid', v_table.relation::oid::bigint, 'name', v_table.name, 'formerNames', v_table.former_names,
      'schema', (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = v_table.relation),
      'ready', v_table.ready, 'obstacle', v_table.observed -> 'obstacle', 'captured', v_table.observed -> 'captured',
      'awaitsRepair', syncgate.can_repair_triggers(v_table.relation),
      'generation', v_table.generation, 'bumps', v_table.bumps, 'defaultWhenNull', v_table.default_when_null,
      'numbered', ARRAY(SELECT name FROM syncgate.numbered_columns(v_table.relation) WHERE is_usable),
      'keyExpression', syncgate.key_expression(v_table.relation, 't'),
      'keyLookup', (SELECT syncgate.describe_lookup(oid, false) FROM pg_constraint WHERE conrelid = v_table.relation AND contype = 'p'),
      'ownerSeesAll', syncgate.owner_sees_all(v_table.relation),
      'columns', syncgate.describe_columns(v_table.relation, v_table.column_names), 'parents', syncgate.describe_parents(v_table.relation),
      'operatorSchemas', (
        SELECT jsonb_object_agg(attname, syncgate.operator_schema(atttypid))
        FROM pg_attribute WHERE attrelid = v_table.relation AND attnum > 0 AND NOT attisdropped),
      'plain', (
        SELECT relkind = 'r' AND NOT relhasrules
          AND NOT EXISTS (
            SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal
              AND tgfoid <> ALL ('{syncgate.capture(),syncgate.touch()}'::regprocedure[]))
          AND NOT EXISTS (
            SELECT FROM pg_attribute LEFT JOIN pg_collation l ON l.oid = attcollation
            WHERE attrelid = c.oid AND (attgenerated <> '' OR NOT l.collisdeterministic))
          AND NOT EXISTS (SELECT FROM pg_constraint WHERE confrelid = c.oid AND confupdtype <> 'a' AND confkey <> (
            SELECT conkey FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p'))
          -- A volatile function in a policy or a check could write to the table.
          AND NOT EXISTS (
            SELECT FROM pg_depend d JOIN pg_proc f ON d.refclassid = 'pg_proc'::regclass AND f.oid = d.refobjid
            WHERE f.provolatile = 'v' AND d.objid IN (
              SELECT oid FROM pg_policy WHERE polrelid = c.oid UNION ALL SELECT oid FROM pg_constraint WHERE conrelid = c.oid))
        FROM pg_class c WHERE oid = v_table.relation)) || syncgate.describe_access(v_table));
  END LOOP;
  v_relations := ARRAY(
    SELECT unnest(v_relations) UNION SELECT relid FROM unnest(v_relations) AS r, pg_partition_tree(r) ORDER BY 1);
  -- The schemas' oids go in the same list. One of them could equal some table's oid, which would only watch that table too.
  v_relations := v_relations || ARRAY(SELECT DISTINCT relnamespace FROM pg_class WHERE oid = ANY (v_relations));
  v_types := ARRAY(
    SELECT DISTINCT part FROM pg_attribute, syncgate.type_parts(atttypid) AS part JOIN pg_type t ON t.oid = part
    WHERE attrelid = ANY (v_relations) AND attnum > 0 AND t.typnamespace <> 'pg_catalog'::regnamespace);
  RETURN jsonb_build_object(
    'epoch', (SELECT epoch FROM syncgate.cluster), 'tables', v_tables, 'rolesDigest', syncgate.roles_digest(),
    'claimFunctions', syncgate.claim_functions(),
    'replacements', ARRAY(SELECT syncgate.replacement(t)::text FROM syncgate.tables t WHERE replaced ORDER BY id),
    'relations', v_relations::bigint[], 'types', v_types::bigint[], 'functions', v_functions::bigint[],
    'fingerprint', syncgate.fingerprint(v_relations, v_types, v_functions));
END $$;

CREATE OR REPLACE FUNCTION syncgate.fingerprint(p_relations oid[], p_types oid[], p_functions oid[]) RETURNS bigint
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_bitmapscan = off AS $$
DECLARE
  v_editions xid[];
  v_names    name[];
BEGIN
  PERFORM syncgate.require_gateway();
  -- Every change to a catalogue row gives it a new xmin, and so does a restore.
  v_editions := ARRAY(
    SELECT xmin FROM syncgate.tables
    UNION ALL SELECT xmin FROM syncgate.schema_version
    UNION ALL SELECT xmin FROM pg_class WHERE oid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_subscription_rel WHERE srrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_attribute WHERE attrelid = ANY (p_relations) AND attnum >= -1 -- -1 is ctid, which can be granted.
    UNION ALL SELECT xmin FROM pg_constraint WHERE conrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_index WHERE indrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_trigger WHERE tgrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_policy WHERE polrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_rewrite WHERE ev_class = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_inherits WHERE inhparent = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_proc WHERE oid = ANY (p_functions)
    UNION ALL SELECT xmin FROM pg_namespace WHERE oid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_extension
    UNION ALL SELECT xmin FROM pg_auth_members
    UNION ALL SELECT (hashtext(concat(rolname, rolsuper, rolbypassrls, rolinherit)) & 2147483647)::text::xid
      FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit
        OR oid = ANY (ARRAY(SELECT relowner FROM pg_class WHERE oid = ANY (p_relations))));
  -- Another table may take the name of one that was renamed or dropped.
  FOR v_names IN SELECT former_names || name FROM syncgate.tables WHERE cardinality(places) > (relation IS NOT NULL)::integer LOOP
    v_editions := v_editions || ARRAY(SELECT xmin FROM pg_class WHERE relname = ANY (v_names));
  END LOOP;
  IF p_types <> '{}' THEN
    v_editions := v_editions || ARRAY(
      SELECT xmin FROM pg_enum WHERE enumtypid = ANY (p_types) UNION ALL SELECT xmin FROM pg_type WHERE oid = ANY (p_types));
  END IF;
  -- The hashes are added up, because the order of the rows depends on the plan.
  RETURN (SELECT sum(hash_array(ARRAY[edition])) FROM unnest(v_editions) AS edition);
END $$;

CREATE OR REPLACE FUNCTION syncgate.read_dependencies(p_relation oid, OUT relations oid[], OUT functions oid[], OUT opaque boolean)
LANGUAGE sql STABLE AS $$
  WITH rule AS (
    SELECT * FROM syncgate.read_rules(p_relation)
  ), called AS (
    SELECT DISTINCT p.oid, p.proname, p.pronamespace::regnamespace::text AS schema, p.provolatile
    FROM rule, regexp_matches(tree, ':(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)', 'g') AS found
    JOIN pg_proc p ON p.oid = found[1]::oid)
  SELECT
    ARRAY(SELECT DISTINCT found[1]::oid FROM rule, regexp_matches(tree, ':relid (\d+)', 'g') AS found),
    ARRAY(SELECT oid FROM called WHERE schema <> 'pg_catalog'),
    EXISTS (
      SELECT FROM called
      WHERE NOT (schema = 'pg_catalog' AND (provolatile = 'i' OR proname = 'current_setting'))
        AND NOT (schema = 'auth' AND proname IN ('jwt', 'session', 'user_id', 'uid', 'role', 'email')))
    OR EXISTS (
      SELECT FROM rule
      WHERE tree ~ '\{(TABLESAMPLECLAUSE|NEXTVALUEEXPR) '
        OR source ~ '\m(CURRENT_(DATE|TIME|TIMESTAMP|SCHEMA)|LOCALTIME|LOCALTIMESTAMP|SESSION_USER)\M'
        OR source ~ 'current_setting\((?!''(request\.(jwt\.claim|user_id''|project_id''|role'')|app\.settings\.))'
        -- These claims change with every token, so they do not count as a change of access.
        -- A JSON path has them in double quotes.
        OR source ~ '[''".{,](exp|iat|nbf|jti|fva|uti|aio|rh)[''"},]')
$$;
