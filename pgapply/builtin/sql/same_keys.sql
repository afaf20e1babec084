-- Those of the given keys that equal an earlier one, each with the number of the first: "Rome" and "rome" in a citext column.
-- The half of the union that has no rows lends each value its column's collation.
WITH {{template "given_keys" .}}, keys AS (
  SELECT * FROM (
    SELECT source.n{{range .Find.Columns}}, {{.Value}} AS {{.Name}}{{end}} FROM given AS source OFFSET 0
  ) AS converted
  UNION ALL
  SELECT NULL{{range .Find.Columns}}, {{.SQL}}{{end}} FROM {{.Table}} AS t WHERE false
)
SELECT n, first
FROM (
  SELECT n, min(n) OVER (PARTITION BY {{range $i, $c := .Find.Columns}}{{if $i}}, {{end}}{{.Name}}{{end}}) AS first FROM keys
) AS grouped
WHERE n <> first
