-- The rows with the given keys, for a push to merge with. The parameter after the keys is the device's id.
-- A clock is found by the stored row's key, since the device may have spelled it otherwise. Without a visible row it is
-- found by the key as given: the row may be deleted, or hidden.
WITH {{template "given_keys" .}}, {{template "find" .Find}}, clocked AS (
  SELECT found.*, named.key, c.key_spelling, c.id, c.length, c.stamp, c.born, c.writer, c.generation, c.cells
  FROM found
  CROSS JOIN LATERAL (
    SELECT coalesce(found.row_key, {{.KeyText}})
    FROM (SELECT {{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Cast (printf "found.k%d" (add $i 1))}} AS {{.Name}}{{end}}) AS t
    OFFSET 0
  ) AS named (key)
  LEFT JOIN LATERAL (
    SELECT * FROM syncgate.gateway_clocks AS c
    WHERE syncgate.index_key(c.key) = syncgate.index_key(named.key) AND c.table_id = {{.ID}}
    LIMIT 1
  ) AS c ON true
  ORDER BY found.n
){{range .Parents}}, {{template "find" .}}{{end}}
SELECT clock.n, clock.place::pg_catalog.text,
  {{template "row_fields" .}}
FROM {{.LastStep}} AS clock
