-- For a key whose comparison is not leakproof, or whose index a policy could turn the planner from. The owner searches the
-- index, once for all rows, and the role fetches what is at each place, which its policies may hide.
-- No index is cheaper than that fetch, whatever the statistics say.
-- The key is compared as well, because each partition has the same places.
-- A FULL JOIN can only be a hash or a merge, so the planner cannot make it quadratic.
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
