-- What the current role may do with each of the tables $1. Columns are in their order.
SELECT c.oid,
  pg_catalog.row_security_active(c.oid),
  pg_catalog.has_any_column_privilege(c.oid, 'UPDATE'),
  pg_catalog.has_column_privilege(c.oid, 'ctid', 'SELECT'),
  array_agg(usable AND pg_catalog.has_column_privilege(c.oid, a.attnum, 'SELECT') ORDER BY a.attnum),
  array_agg(pg_catalog.has_column_privilege(c.oid, a.attnum, 'INSERT') ORDER BY a.attnum),
  -- The policies that can show the role a row, with '' for one in which different texts can be equal.
  ARRAY(
    SELECT CASE WHEN polqual IS NULL THEN 'false'
      WHEN NOT EXISTS (SELECT FROM pg_catalog.pg_collation l WHERE NOT collisdeterministic AND polqual::text LIKE '%:inputcollid ' || l.oid || ' %')
      THEN pg_catalog.pg_get_expr(polqual, polrelid) ELSE '' END
    FROM pg_catalog.pg_policy
    WHERE polrelid = c.oid AND polpermissive AND polcmd IN ('r', '*')
      AND EXISTS (SELECT FROM unnest(polroles) AS r WHERE CASE WHEN r = 0 THEN true ELSE pg_catalog.pg_has_role(r, 'USAGE') END))
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped,
pg_catalog.has_schema_privilege(c.relnamespace, 'USAGE') AS usable
WHERE c.oid = ANY ($1)
GROUP BY c.oid
