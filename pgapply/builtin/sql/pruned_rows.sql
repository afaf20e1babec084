-- Those of the row ids $1 that have no clock any more.
SELECT given.id
FROM unnest($1::pg_catalog.int8[]) AS given (id)
WHERE NOT EXISTS (SELECT FROM syncgate.gateway_clocks AS c WHERE c.id = given.id OFFSET 0)
