-- The clocks with the ids $1, each with its key. ORDER BY rules out a bitmap scan, as in visible_all.
SELECT {{template "clock_fields"}}, clock.key, clock.key_spelling
FROM syncgate.gateway_clocks AS clock
WHERE clock.id = ANY ($1::pg_catalog.int8[])
ORDER BY clock.id
