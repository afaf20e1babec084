-- Inserts many rows at once. $1 is texts[column][row]: the key, and then the written columns.
-- A device chooses its keys offline, so its value overrides that of an identity column.
INSERT INTO {{.Table}} ({{range $i, $c := .Cells}}{{if $i}}, {{end}}{{.Name}}{{end}})
OVERRIDING SYSTEM VALUE
SELECT {{range $i, $c := .Cells}}{{if $i}}, {{end}}{{.Cast (printf "given.c%d" (add $i 1))}}{{end}}
FROM unnest({{range $i, $c := .Cells}}{{if $i}}, {{end}}$1[{{add $i 1}}:{{add $i 1}}]{{end}})
  AS given ({{range $i, $c := .Cells}}{{if $i}}, {{end}}c{{add $i 1}}{{end}})
