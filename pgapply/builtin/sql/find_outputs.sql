-- What is read of the row t.
{{range $i, $o := .Outputs}}{{if $i}}, {{end}}{{.SQL}} AS {{.Name}}{{end}}
