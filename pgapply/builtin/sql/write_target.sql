-- The end of an UPDATE or DELETE: the given rows, and how each finds its row t.
-- With the method "place", the address is the row's ctid. The planner expects one row, and nothing is cheaper than fetching it.
-- The key is compared as well, because each partition has the same places.
{{if and (eq .Method "place") .OnlyWrite -}}
-- The row is locked, and nothing has been written since it was read. This form is quicker to plan than the next.
{{template "write_cells" .}}
WHERE t.ctid = given.read_at AND {{template "write_match" .}}
{{- else if eq .Method "place" -}}
-- A trigger or a cascade of an earlier write may have moved the row. Only then is it searched for by its key.
(
  SELECT given.*, coalesce(
    (SELECT t.ctid FROM {{.Table}} AS t WHERE t.ctid = given.read_at AND {{template "write_match" .}}),
  {{- if .LocateBy}}
    (SELECT place FROM syncgate.locate_rows({{.LocateBy}}, false, ARRAY[
      ARRAY[{{range $i, $c := .Match}}{{if $i}}, {{end}}syncgate.fixed_text(given.{{.Name}}) COLLATE "default"{{end}}]]))
  {{- else}}
    (SELECT t.ctid FROM {{.Table}} AS t WHERE {{template "write_match" .}})
  {{- end}}) AS place
  FROM {{template "write_cells" .}}
  OFFSET 0
) AS given
WHERE t.ctid = given.place AND {{template "write_match" .}}
{{- else if eq .Method "index" -}}
-- The role may not read places. The planner knows how many rows are given, and reads the caller's rows once at the worst.
{{template "write_cells" .}}
WHERE {{template "write_match" .}}
{{- else -}}
-- The row cannot be searched for by its key, and the address is the row's clock key. This is one pass over the
-- caller's rows. The IN, which stays a hash table as in lock_rows_by_scan, keeps all others out of the join.
{{template "write_cells" .}}
WHERE {{.KeyText}} = given.address
  AND ({{.KeyText}} IN (SELECT unnest($1[{{add (len .Cells) 1}}:]))) IS TRUE
{{- end}}
