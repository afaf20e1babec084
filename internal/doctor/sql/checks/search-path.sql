SELECT 'search-path' AS check, 'warning' AS severity,
  format('SYNCGATE_EXTRA_SEARCH_PATH names the schema %I, which does not exist', extra) AS message,
  'Correct the setting. It has commas between the names, which keep their case.' AS advice, '' AS sql
FROM scope, unnest(extra_search_path) AS extra
WHERE NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = extra)
UNION ALL
SELECT 'search-path', 'warning', format('the role %s may not use the schema %I, so PostgreSQL leaves it out of the search path', role, nspname),
  'Grant it.', format('GRANT USAGE ON SCHEMA %I TO %s;', nspname, role)
FROM scope JOIN pg_namespace n ON nspname = ANY (extra_search_path), caller
WHERE NOT has_schema_privilege(role_id, n.oid, 'USAGE')
