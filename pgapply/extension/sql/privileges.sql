-- For each of the tables $1, in order: whether the current role may read it, and whether policies apply.
SELECT pg_catalog.has_schema_privilege(c.relnamespace, 'USAGE') AND pg_catalog.has_table_privilege(c.oid, 'SELECT'),
  pg_catalog.row_security_active(c.oid)
FROM unnest($1::pg_catalog.oid[]) WITH ORDINALITY AS asked (id, n) JOIN pg_catalog.pg_class c ON c.oid = asked.id
ORDER BY n
