-- The values to look for, as the texts[row][column] that syncgate.locate_rows takes.
ARRAY(
    SELECT ARRAY[{{range $i, $c := .Columns}}{{if $i}}, {{end}}syncgate.fixed_text({{.Value}}) COLLATE "default"{{end}}]
    FROM {{.From}} AS source
    ORDER BY source.n
  )
