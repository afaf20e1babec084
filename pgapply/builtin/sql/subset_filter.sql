-- The conditions of a subset on the row t. Each has one parameter, if it has values other than NULL.
-- The values are cast to the column's type, so that an index can be searched. PostgreSQL applies the policies before any
-- comparison that is not leakproof, so a hidden row cannot raise an error.
{{range $i, $c := .}}{{if $i}} AND {{end}}(
  {{- if .List}}{{.Column}} {{.Operator}} ANY ({{.List}})
  {{- else if .Value}}EXISTS (SELECT FROM unnest({{.Texts}}) AS given (value) WHERE {{.Column}} {{.Operator}} {{.Value}})
  {{- else}}false
  {{- end}}
  {{- if .OrNull}} OR {{.Column}} IS NULL{{end -}}
){{if .Negated}} IS NOT TRUE{{end}}{{end}}
