-- The rows with the given keys, for a push to merge with. The parameter after the keys is the device's id.
-- A clock is found by the stored row's key, since the device may have spelled it otherwise. Without a visible row it is
-- found by the key as given: the row may be deleted, or hidden.
WITH {{template "given_keys" .}}, {{template "find" .Find}}, clocked AS (
  SELECT found.*, named.key, c.key_spelling, c.id, c.length, c.stamp, c.born, c.writer, c.generation, c.cells
  FROM found
  CROSS JOIN LATERAL (
    SELECT coalesce(found.row_key, {{.KeyText}})
    FROM {{template "key_as_row" .}}
    OFFSET 0
  ) AS named (key)
  LEFT JOIN LATERAL {{template "clock_of_named_key" .}} AS c ON true
  ORDER BY found.n
){{range .Parents}}, {{template "find" .}}{{end}}
SELECT clock.n, clock.place::pg_catalog.text,
  {{template "row_fields" .}}
FROM {{.LastStep}} AS clock
