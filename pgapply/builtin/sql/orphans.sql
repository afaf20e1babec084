-- The ids of the visible rows that name a parent which the role cannot see. It is for a foreign key to other columns
-- than the primary key's, whose values only the hidden parent has.
WITH children AS (
  SELECT row_number() OVER () AS n, {{.KeyText}} AS child_key{{range .References}}, {{.SQL}} AS {{.Name}}{{end}}
  FROM {{.Table}} AS t
  WHERE {{range $i, $c := .References}}{{if $i}} AND {{end}}{{.SQL}} IS NOT NULL{{end}}
), {{template "find" .Parents}}
SELECT clock.id
FROM parents
CROSS JOIN LATERAL (
  SELECT * FROM syncgate.gateway_clocks AS c
  WHERE syncgate.index_key(c.table_id, c.key) = syncgate.index_key({{.ID}}, parents.child_key)
  LIMIT 1
) AS clock
WHERE NOT coalesce(parents.visible, false)
