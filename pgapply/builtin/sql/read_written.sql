-- Fails if a read policy cannot be evaluated for one of the rows just written. $1 starts as for write_cells.
SELECT count(*)
FROM (
  SELECT {{range $i, $c := .Match}}{{if $i}}, {{end}}{{.Value}} AS {{.Name}}{{end}}
  FROM unnest({{range $i, $c := .Key}}{{if $i}}, {{end}}$1[{{add $i 1}}:{{add $i 1}}]{{end}})
    AS cells ({{range $i, $c := .Key}}{{if $i}}, {{end}}c{{add $i 1}}{{end}})
  OFFSET 0
) AS given
JOIN {{.Table}} AS t ON {{template "write_match" .}}
