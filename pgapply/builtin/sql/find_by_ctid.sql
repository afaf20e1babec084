-- For a key whose index the role cannot search: its comparison is not leakproof, or a policy could make the planner choose
-- another index. The owner searches the index, once for all rows, and returns each row's ctid as "place". The role then
-- fetches those rows, and its policies may hide them. No index is cheaper than that fetch, whatever the statistics say. The
-- key is compared as well, because rows of different partitions can have the same ctid. A FULL JOIN can only be a hash or a
-- merge, so the planner cannot make it quadratic.
FULL JOIN syncgate.locate_rows({{.Constraint}}, {{.Children}}, {{template "locate_values" .}}) AS located ON located.n = source.n
  {{template "find_values" .}}
  LEFT JOIN LATERAL (
    SELECT {{template "find_outputs" .}}
    FROM {{.Table}} AS t
    WHERE t.ctid = located.place{{range .Columns}}
      AND {{.SQL}} {{.Equal}} wanted.{{.Name}}{{end}}
    OFFSET 0
    {{- if .Lock}}
    FOR NO KEY UPDATE{{end}}
  ) AS r ON true
