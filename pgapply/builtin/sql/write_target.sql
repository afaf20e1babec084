-- The end of an UPDATE or DELETE: the given rows, and how each finds its row t. With the method "ctid", the planner expects
-- one row, and nothing is cheaper than fetching it. The key is compared as well, because rows of different partitions can
-- have the same ctid.
{{if and (eq .Method "ctid") .OnlyWrite -}}
-- The row is locked, and nothing has been written since it was read. This form is quicker to plan than the next.
{{template "write_cells" .}}
WHERE t.ctid = given.read_at AND {{template "write_match" .}}
{{- else if eq .Method "ctid" -}}
-- A trigger or a cascade of an earlier write may have moved the row. Only then is it searched for by its key.
(
  SELECT given.*, coalesce(
    (SELECT t.ctid FROM {{.Table}} AS t WHERE t.ctid = given.read_at AND {{template "write_match" .}}),
  {{- if .LocateBy}}
    (SELECT place FROM syncgate.locate_rows({{.LocateBy}}, false, ARRAY[
      ARRAY[{{range $i, $c := .Match}}{{if $i}}, {{end}}syncgate.fixed_text(given.{{.Name}}) COLLATE "default"{{end}}]]))
  {{- else if .Scan}}
    -- This pass names no given row, so PostgreSQL makes it once for all that have moved, and not at all if none has.
    ((SELECT pg_catalog.jsonb_object_agg({{.KeyText}}, t.ctid) FROM {{.Table}} AS t WHERE {{template "write_among" .}})
      ->> given.clock_key)::pg_catalog.tid
  {{- else}}
    (SELECT t.ctid FROM {{.Table}} AS t WHERE {{template "write_match" .}})
  {{- end}}) AS place
  FROM {{template "write_cells" .}}
  OFFSET 0
) AS given
WHERE t.ctid = given.place AND {{template "write_match" .}}
{{- else if eq .Method "index" -}}
-- The role may not read ctid. The planner knows how many rows are given, and reads the caller's rows once at the worst.
{{template "write_cells" .}}
WHERE {{template "write_match" .}}
{{- else -}}
-- The role may neither read ctid nor search by the key. This is one pass over the caller's rows, of which only the given
-- ones enter the join.
{{template "write_cells" .}}
WHERE {{.KeyText}} = given.clock_key
  AND {{template "write_among" .}}
{{- end}}
