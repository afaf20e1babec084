-- Each role's reading of each table whose read policies look at its columns, with what would let them use an index.
, reading AS (
  SELECT *, pg_get_expr(polqual, oid) AS source FROM rule WHERE reads AND polcmd IN ('r', '*') AND polqual IS NOT NULL
), compared AS (
  SELECT r.oid, r.role_id, a.attname, a.attnum, t.typcategory, a.atttypid, r.polname,
    -- An index can only help a column that stands by itself on one side of a comparison. Text may have a cast that changes nothing.
    source ~ format('\(%1$s (IN|[<=>]+) | [<=>]+ %1$s\)',
      CASE typcategory WHEN 'S' THEN format('(%1$s|\(%1$s\)::text)', pattern) ELSE pattern END) AS is_bare,
    substring(source FROM format('[\w."]+\((?:[^()]*, )?(?:%1$s|\(%1$s\)::\w+)(?:, [^()]*)?\)', pattern)) AS call,
    source ~ format('\(%s\)::', pattern) AS is_cast
  FROM reading r
  JOIN pg_depend d ON d.classid = 'pg_policy'::regclass AND d.objid = r.policy AND d.refclassid = 'pg_class'::regclass AND d.refobjid = r.oid
  JOIN pg_attribute a ON a.attrelid = r.oid AND a.attnum = d.refobjsubid
  JOIN pg_type t ON t.oid = a.atttypid,
    regexp_replace(quote_ident(a.attname), '\W', '\\\&', 'g') AS pattern
  -- The dependencies include those of WITH CHECK.
  WHERE strpos(source, quote_ident(a.attname)) > 0
), fix AS (
  SELECT c.oid, role_id, format('CREATE INDEX ON %s (%I);', c.oid::regclass, attname) AS statement
  FROM compared c
  WHERE is_bare AND (typcategory IN ('S', 'N', 'E', 'D') OR atttypid = 'uuid'::regtype)
    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indkey[0] = attnum AND indisvalid AND indpred IS NULL)
  UNION
  SELECT oid, role_id, format('ALTER POLICY %I ON %s USING (%s = ANY (ARRAY(%s)));', polname, relation, part[1], part[2])
  FROM reading, regexp_match(source, '^\((\w+|"[^"]+") IN \( (SELECT .*)\)\)$') AS part
  -- A subquery that reads the row runs once for each row in either form.
  WHERE part IS NOT NULL AND polqual::text !~ ':varlevelsup [1-9]'
), rewrite AS (
  -- These are advice and not SQL, because only the policy's author can say what is equivalent.
  SELECT oid, role_id, CASE
    WHEN call IS NOT NULL THEN format(
      'No index can help %1$s, which runs for every row. Write a function that returns all the values of %2$I that the caller may read, '
      'index %2$I, and in the policy %3$I replace the call with: %2$I = ANY (ARRAY(SELECT that_function()))', call, attname, polname)
    ELSE format('In the policy %I, a cast of %I keeps its index from being used. Cast the other side of the comparison instead.', polname, attname)
    END AS advice
  FROM compared WHERE NOT is_bare AND (call IS NOT NULL OR is_cast)
)
SELECT rolname::text AS role, relation::text AS relation, oid, enter,
  -- OR false keeps a subquery from becoming a join, which in a policy it never does.
  format('SELECT FROM %s', relation) || CASE WHEN enter THEN '' ELSE format(' WHERE (%s) AND (%s) OR false',
    string_agg('(' || source || ')', ' OR ') FILTER (WHERE polpermissive),
    coalesce(string_agg('(' || source || ')', ' AND ') FILTER (WHERE NOT polpermissive), 'true')) END AS query,
  coalesce((SELECT string_agg(statement, E'\n' ORDER BY statement) FROM fix f WHERE f.oid = r.oid AND f.role_id = r.role_id), '') AS fix,
  coalesce((SELECT min(advice) FROM rewrite w WHERE w.oid = r.oid AND w.role_id = r.role_id), '') AS rewrite
FROM reading r, scope, pg_has_role(SESSION_USER, role_id, entering) AS enter
WHERE (oid, role_id) IN (SELECT oid, role_id FROM compared)
GROUP BY oid, relation, role_id, rolname, enter
HAVING bool_or(polpermissive)
ORDER BY 2, 1
