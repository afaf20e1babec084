-- The rows and clocks of some keys. $1 has the keys as the extension encodes them, and $2 the texts of each as a JSON array.
-- OFFSET 0 makes PostgreSQL compute the key's values first. With a cast in the comparison, row-level security bars the index.
SELECT coalesce(r.place, ''), r.cells, (SELECT jsonb_object_agg(col_name, col_version) FROM {{.Clocks}} WHERE pk = given.pk)
FROM unnest($1::pg_catalog.bytea[], $2::pg_catalog.text[]) WITH ORDINALITY AS given (pk, texts, n)
CROSS JOIN LATERAL (
  SELECT {{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Cast (printf "(given.texts::pg_catalog.jsonb ->> %d)" $i)}} AS v{{add $i 1}}{{end}}
  OFFSET 0
) AS wanted
LEFT JOIN LATERAL (
  SELECT t.ctid::pg_catalog.text,
    '{}'::pg_catalog.bytea[]{{range .Cells}} || {{$.Extension}}.cloudsync_encode_value(t.{{.Name}}){{end}}
  FROM {{.Table}} AS t
  WHERE {{range $i, $c := .Key}}{{if $i}} AND {{end}}t.{{.Name}} {{.Equal}} wanted.v{{add $i 1}}{{end}}
  LIMIT 1
) AS r (place, cells) ON true
ORDER BY given.n
