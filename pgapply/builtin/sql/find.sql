-- One part of a WITH query. It passes on each row of the part .From, which numbers them as n, together with .Outputs of the
-- table's row that it names. Those are NULL if the role can see no such row. lookup.go chooses the method.
{{.Name}} AS (
  SELECT source.*{{range .Outputs}}, r.{{.Name}}{{end}}
  FROM {{.From}} AS source
{{- if eq .Method "index"}}
  {{template "find_by_index" .}}
{{- else if eq .Method "ctid"}}
  {{template "find_by_ctid" .}}
{{- else if eq .Method "scan"}}
  {{template "find_by_scan" .}}
{{- else}}
  LEFT JOIN (SELECT {{range $i, $o := .Outputs}}{{if $i}}, {{end}}NULL::pg_catalog.text AS {{.Name}}{{end}}) AS r ON false
{{- end}}
  ORDER BY source.n
)
