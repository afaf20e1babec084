-- The clocks of those rows with the ids $1 that the role can see. A pull and Watch ask this about the rows that changed.
-- coalesce keeps the planner from moving the filter into the lookup, and planning that anew.
WITH {{template "given_clocks"}}, {{template "find" .Find}}{{range .Parents}}, {{template "find" .}}{{end}}
SELECT {{template "clock_fields"}}{{template "parent_fields" .}}
FROM {{.LastStep}} AS clock
WHERE coalesce(clock.visible, false)
