-- The row t has the key in $1.
{{range $i, $c := .Key}}{{if $i}} AND {{end}}t.{{.Name}} {{.Equal}} {{.Given}}{{end}}
