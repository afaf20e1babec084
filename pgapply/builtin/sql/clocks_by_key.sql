-- The clocks that exist for the keys $1, without a look at the table. It is for a key of one column that is its clock's key.
WITH {{template "given_keys" .}}
SELECT given.n, clock.key_spelling, {{template "clock_fields"}}
FROM given
CROSS JOIN LATERAL (
  SELECT * FROM syncgate.gateway_clocks AS c
  WHERE syncgate.index_key(c.table_id, c.key) = syncgate.index_key({{.ID}}, given.k1)
  LIMIT 1
) AS clock
