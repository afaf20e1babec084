-- The clocks of all the rows that the role can see. It starts from the table, so that the policy's index, or that of a
-- subset's filter, narrows it down. LIMIT keeps the join to one search of the clocks for each row.
SELECT {{template "clock_fields"}}
FROM {{.Table}} AS t
CROSS JOIN LATERAL (
  SELECT * FROM syncgate.gateway_clocks AS c
  WHERE syncgate.index_key(c.key) = syncgate.index_key({{.KeyText}}) AND c.table_id = {{.ID}}
  LIMIT 1
) AS clock
{{- with .Filter}}
WHERE {{.}}{{end}}
