-- Fails if PostgreSQL cannot read one of the texts $1 as this key column. One such key would fail the lookup of all others.
SELECT {{.Cast "given"}} FROM unnest($1) AS given
