, hook AS (
  -- Found in the catalogue, because a cast to regprocedure needs USAGE on the schema, which only the callers may have.
  SELECT p.oid, n.oid AS schema_id
  FROM scope, parse_ident(nullif(pre_request, '')) AS part,
    LATERAL (
      SELECT CASE cardinality(part) WHEN 1 THEN ARRAY(SELECT nspname::text COLLATE "default" FROM synced JOIN pg_namespace n ON n.oid = relnamespace) || extra_search_path
          || ARRAY(SELECT btrim(s, ' "') FROM unnest(string_to_array(search_path, ',')) AS s)
        ELSE ARRAY[part[cardinality(part) - 1]] END) AS s (schemas),
    pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE proname = part[cardinality(part)] AND pronargs = 0 AND prokind = 'f' AND nspname = ANY (schemas)
  ORDER BY array_position(schemas, nspname::text) LIMIT 1
)
-- No SQL is offered: a function that does nothing would admit those whom the real one refuses.
SELECT 'pre-request-missing' AS check, 'fault' AS severity,
  format('SYNCGATE_PRE_REQUEST names %s(), which does not exist, so every request fails', pre_request) AS message,
  'Create that function, without arguments, or correct the setting.' AS advice, '' AS sql
FROM scope WHERE pre_request <> '' AND NOT EXISTS (TABLE hook)
UNION ALL
SELECT 'pre-request-grant', 'fault', format('the role %s may not execute %s, so its requests fail', role, oid::regprocedure), 'Grant it.',
  format('GRANT USAGE ON SCHEMA %s TO %s; GRANT EXECUTE ON FUNCTION %s TO %2$s;', schema_id::regnamespace, role, oid::regprocedure)
FROM hook, caller WHERE NOT (has_schema_privilege(role_id, schema_id, 'USAGE') AND has_function_privilege(role_id, oid, 'EXECUTE'))
