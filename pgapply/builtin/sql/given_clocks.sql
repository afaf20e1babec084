-- One part of a WITH query: the clocks of the row ids in $1, in that order. LIMIT keeps the join to one search for each id.
-- A deleted row has no live_key, since its key may be from before a change of type and fail the cast.
given AS (
  SELECT ids.n, ids.id AS asked, clock.*, CASE WHEN clock.length % 2 = 1 THEN clock.key END AS live_key
  FROM unnest($1::pg_catalog.int8[]) WITH ORDINALITY AS ids (id, n)
  LEFT JOIN LATERAL (SELECT * FROM syncgate.gateway_clocks AS c WHERE c.id = ids.id LIMIT 1) AS clock ON true
  ORDER BY ids.n
)
