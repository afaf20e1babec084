-- For each table in $1: its schema and name, and as JSON its computed columns, indexes and foreign keys.
SELECT n.nspname::pg_catalog.text, c.relname::pg_catalog.text, pg_catalog.jsonb_build_object(
  -- A domain can bring a default too. Generated and identity columns count as having one.
  'defaults', (
    SELECT pg_catalog.jsonb_object_agg(a.attname, coalesce(pg_catalog.pg_get_expr(d.adbin, d.adrelid), t.typdefault, ''))
    FROM pg_catalog.pg_attribute a
    JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      AND (a.atthasdef OR a.attidentity <> '' OR t.typdefault IS NOT NULL)),
  'indexes', (
    SELECT pg_catalog.jsonb_agg(DISTINCT ARRAY(
      SELECT a.attname
      FROM unnest(i.indkey[0:i.indnkeyatts - 1]) WITH ORDINALITY AS part (number, n)
      JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = part.number
      ORDER BY part.n))
    FROM pg_catalog.pg_index i
    JOIN pg_catalog.pg_class ic ON ic.oid = i.indexrelid
    JOIN pg_catalog.pg_am method ON method.oid = ic.relam
    WHERE i.indrelid = c.oid AND NOT i.indisprimary AND i.indexprs IS NULL AND method.amname IN ('btree', 'hash')),
  'foreignKeys', (
    SELECT pg_catalog.jsonb_agg(pg_catalog.jsonb_build_object(
      'parentTable', parent.relname, 'columns', pairs.children, 'parentColumns', pairs.parents) ORDER BY f.conname)
    FROM pg_catalog.pg_constraint f
    JOIN pg_catalog.pg_class parent ON parent.oid = f.confrelid
    CROSS JOIN LATERAL (
      SELECT pg_catalog.array_agg(own.attname ORDER BY pair.n), pg_catalog.array_agg(other.attname ORDER BY pair.n)
      FROM unnest(f.conkey, f.confkey) WITH ORDINALITY AS pair (child, parent, n)
      JOIN pg_catalog.pg_attribute own ON own.attrelid = f.conrelid AND own.attnum = pair.child
      JOIN pg_catalog.pg_attribute other ON other.attrelid = f.confrelid AND other.attnum = pair.parent
    ) AS pairs (children, parents)
    WHERE f.conrelid = c.oid AND f.contype = 'f' AND f.confrelid = ANY ($1::pg_catalog.oid[])))
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.oid = ANY ($1::pg_catalog.oid[])
