-- The row t has the given key.
{{range $i, $c := .Match}}{{if $i}} AND {{end}}{{.SQL}} {{.Equal}} given.{{.Name}}{{end}}
