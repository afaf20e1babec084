-- Fails if PostgreSQL cannot read one of the texts $1 as this column's type.
SELECT pg_catalog.count({{.Cast "given"}}) FROM unnest($1::pg_catalog.text[]) AS given
