-- A field for each of .Parents: the id of the parent's clock, as 8 bytes, and then the spelling of its key.
{{- range .Parents}},
  (SELECT pg_catalog.int8send(parent.id) || coalesce(parent.key_spelling, '') FROM syncgate.gateway_clocks AS parent
    WHERE syncgate.index_key(parent.table_id, parent.key) = syncgate.index_key({{.TableID}}, clock.{{.Name}}_key))
{{- end}}
