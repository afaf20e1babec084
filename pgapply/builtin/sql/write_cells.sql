-- The rows in $1, which is texts[column][row]: the key, the written columns, and the ctid and clock key that the row was
-- read with. OFFSET 0 computes the values to compare first, as in find_values.
(
    SELECT cells.*{{range .Match}}, {{.Value}} AS {{.Name}}{{end}}
      {{- if eq .Method "ctid"}}, cells.place_text::pg_catalog.tid AS read_at{{end}}
    FROM ROWS FROM (
    {{- range $i, $c := .Cells}}
      {{$.Unnest}}($1[{{add $i 1}}:{{add $i 1}}]),
    {{- end}}
      {{.Unnest}}($1[{{add (len .Cells) 1}}:{{add (len .Cells) 1}}]),
      {{.Unnest}}($1[{{add (len .Cells) 2}}:])
    ) AS cells ({{range $i, $c := .Cells}}c{{add $i 1}}, {{end}}place_text, clock_key)
    OFFSET 0
  ) AS given
