-- One pass over the rows that the role can see, where no index can be used.
-- A FULL JOIN can only be a hash or a merge, so the table is read once whatever the statistics say.
-- The filter hides its meaning in coalesce, or the planner would turn this back into a LEFT JOIN.
{{template "find_values" .}}
  FULL JOIN (
    SELECT {{range .Columns}}{{.SQL}} AS {{.Name}}, {{end}}{{template "find_outputs" .}}
    FROM {{.Table}} AS t
    OFFSET 0
  ) AS r ON {{range $i, $c := .Columns}}{{if $i}} AND {{end}}r.{{.Name}} {{.Equal}} wanted.{{.Name}}{{end}}
  WHERE coalesce(source.n, 0) > 0
