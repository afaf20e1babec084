-- How many children the parents with the ids $1 have, hidden ones too. It stops counting at $2. The owner does the counting,
-- because a LIMIT under the role would not count the rows that its policies hide.
WITH {{template "given_clocks"}}{{with .Parents}}, {{template "find" .}}{{end}}
SELECT count(*)
FROM syncgate.locate_rows({{.Children.Constraint}}, true, {{template "locate_values" .Children}}, $2)
