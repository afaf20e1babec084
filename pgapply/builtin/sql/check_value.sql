-- Fails if the one text in $1 does not fit this column. It converts as an assignment does; a cast would cut the value short.
SELECT * FROM pg_catalog.jsonb_to_record(pg_catalog.jsonb_build_object('v', $1[1][1])) AS probe (v {{.DeclaredType}})
