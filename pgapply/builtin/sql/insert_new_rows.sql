-- insert_rows as a statement that can be prepared. It has an array of texts for each column.
INSERT INTO {{.Table}} ({{range $i, $c := .Cells}}{{if $i}}, {{end}}{{.Name}}{{end}})
OVERRIDING SYSTEM VALUE
SELECT {{range $i, $c := .Cells}}{{if $i}}, {{end}}{{.Cast (printf "given.c%d" (add $i 1))}}{{end}}
FROM (
  SELECT {{range $i, $c := .Cells}}{{if $i}}, {{end}}unnest(${{add $i 1}}::pg_catalog.text[]){{end}}
) AS given ({{range $i, $c := .Cells}}{{if $i}}, {{end}}c{{add $i 1}}{{end}})
