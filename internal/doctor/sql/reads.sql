-- Each role's reading of each table whose read policies look at its columns, with what would let them use an index.
, reading AS (
  SELECT *, pg_get_expr(polqual, oid) AS source FROM rule WHERE reads AND polcmd IN ('r', '*') AND polqual IS NOT NULL
), compared AS (
  SELECT r.oid, r.role_id, a.attname, a.attnum, a.atttypid
  FROM reading r
  JOIN pg_depend d ON d.classid = 'pg_policy'::regclass AND d.objid = r.policy AND d.refclassid = 'pg_class'::regclass AND d.refobjid = r.oid
  JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum = d.refobjsubid
  -- The dependencies include those of WITH CHECK.
  WHERE strpos(source, quote_ident(a.attname)) > 0
), fix AS (
  SELECT c.oid, role_id, format('CREATE INDEX ON %s (%I);', c.oid::regclass, attname) AS statement
  FROM compared c JOIN pg_type t ON t.oid = atttypid
  WHERE (t.typcategory IN ('S', 'N', 'E', 'D') OR t.oid = 'uuid'::regtype)
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indkey[0] = attnum AND indisvalid AND indpred IS NULL)
  UNION
  SELECT oid, role_id, format('ALTER POLICY %I ON %s USING (%s = ANY (ARRAY(%s)));', polname, relation, part[1], part[2])
  FROM reading, regexp_match(source, '^\((\w+|"[^"]+") IN \( (SELECT .*)\)\)$') AS part
  -- A subquery that reads the row runs once for each row in either form.
  WHERE part IS NOT NULL AND polqual::text !~ ':varlevelsup [1-9]'
)
SELECT rolname::text AS role, relation::text AS relation, oid, enter,
  -- OR false keeps a subquery from becoming a join, which in a policy it never does.
  format('SELECT FROM %s', relation) || CASE WHEN enter THEN '' ELSE format(' WHERE (%s) AND (%s) OR false',
    string_agg('(' || source || ')', ' OR ') FILTER (WHERE polpermissive),
    coalesce(string_agg('(' || source || ')', ' AND ') FILTER (WHERE NOT polpermissive), 'true')) END AS query,
  coalesce((SELECT string_agg(statement, E'\n' ORDER BY statement) FROM fix f WHERE f.oid = r.oid AND f.role_id = r.role_id), '') AS fix
FROM reading r, scope, pg_has_role(SESSION_USER, role_id, entering) AS enter
WHERE (oid, role_id) IN (SELECT oid, role_id FROM compared)
GROUP BY oid, relation, role_id, rolname, enter
HAVING bool_or(polpermissive)
ORDER BY 2, 1
