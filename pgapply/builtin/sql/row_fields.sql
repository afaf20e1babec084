-- What scanRow reads, from a part of the query that has each row together with its clock. The fourth field is the length at
-- which the device deleted this key while the server had no such row. The device's id is NULL if it has never done that.
clock.visible, clock.key, clock.key_spelling,
  CASE WHEN {{.DeviceParameter}}::pg_catalog.int8 IS NOT NULL THEN (
    SELECT ghost.length FROM syncgate.gateway_ghosts AS ghost
    WHERE ghost.device_id = {{.DeviceParameter}} AND ghost.table_id = {{.ID}} AND ghost.key = clock.key
  ) END,
  {{template "clock_fields"}}
{{- range .Values}},
  {{.}}
{{- end}}
{{- template "parent_fields" .}}
