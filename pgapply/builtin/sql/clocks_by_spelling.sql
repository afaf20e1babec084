-- The clocks of the given keys exactly as they are spelled, whichever spelling the table's row has now.
WITH {{template "given_keys" .}}
SELECT given.n, clock.key, clock.key_spelling, clock.id
FROM given
CROSS JOIN LATERAL (
  SELECT {{.KeyText}}
  FROM (SELECT {{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Cast (printf "given.k%d" (add $i 1))}} AS {{.Name}}{{end}}) AS t
  OFFSET 0
) AS named (key)
CROSS JOIN LATERAL (
  SELECT * FROM syncgate.gateway_clocks AS c
  WHERE syncgate.index_key(c.key) = syncgate.index_key(named.key) AND c.table_id = {{.ID}}
  LIMIT 1
) AS clock
