-- The keys and values of many rows, without their clocks. It leaves out the rows that may have over $2 bytes.
{{if eq .Choice "by key" -}}
-- These are the rows with the ids $1.
WITH {{template "given_clocks"}}, {{template "find" .Find}}
{{- else -}}
WITH found AS (
  SELECT {{if .Parents}}row_number() OVER () AS n, {{end}}{{template "find_outputs" .Find}}
  FROM {{.Table}} AS t
{{- if eq .Choice "any"}}
  -- These are any $1 of the rows that the role can see.
  LIMIT $1::pg_catalog.int8
{{- else}}
  -- These are the rows with the ids $1, from one pass over all that the role can see. The IN stays a hash table, as in
  -- lock_rows_by_scan.
  WHERE ({{.KeyText}} IN (
    SELECT unnest(ARRAY(SELECT key FROM syncgate.gateway_clocks WHERE id = ANY ($1::pg_catalog.int8[]) ORDER BY id)))) IS TRUE
{{- end}}
)
{{- end}}{{range .Parents}}, {{template "find" .}}{{end}}
SELECT clock.row_key
{{- range .Values}},
  {{.}}
{{- end}}
{{- template "parent_fields" .}}
FROM {{.LastStep}} AS clock
WHERE coalesce(clock.row_key IS NOT NULL AND 0::pg_catalog.int8{{range .Sizes}} + {{.}}{{end}} <= $2, false)
