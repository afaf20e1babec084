-- The extension does not say why a row did not land, so the same write is tried as plain SQL for its error.
-- $1 is texts[column][1]: the key, and then the cells.
INSERT INTO {{.Table}} ({{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Name}}{{end}}{{range .Cells}}, {{.Name}}{{end}})
VALUES ({{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Given}}{{end}}{{range .Cells}}, {{.Given}}{{end}})
