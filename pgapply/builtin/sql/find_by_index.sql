-- One search of the key's index for each row, for a key whose comparison is leakproof.
-- When statistics say that a caller has one row, the policy's index looks as good as the key's, and each search would read
-- all of the caller's rows. Only the key's index gives this ORDER BY without a sort, and the transaction has sorts off.
-- PostgreSQL drops a column from ORDER BY if it is compared with =, so lists and a range test the columns instead.
{{template "find_values" .}}
  LEFT JOIN LATERAL (
    SELECT {{template "find_outputs" .}}
    FROM {{.Table}} AS t
    WHERE {{range $i, $c := .Columns}}{{if $i}}
      AND {{end}}
      {{- if eq .Test "list"}}{{.SQL}} {{.Equal}} ANY (ARRAY[wanted.{{.Name}}])
      {{- else if eq .Test "range"}}{{.SQL}} {{.AtLeast}} wanted.{{.Name}} AND {{.SQL}} {{.AtMost}} wanted.{{.Name}}
      {{- else}}{{.SQL}} {{.Equal}} wanted.{{.Name}}
      {{- end}}{{end}}
    ORDER BY {{range $i, $name := .OrderBy}}{{if $i}}, {{end}}t.{{$name}}{{end}}
    {{- if not .Children}}
    LIMIT 1{{end}}
    {{- if .Lock}}
    FOR NO KEY UPDATE{{end}}
  ) AS r ON true
