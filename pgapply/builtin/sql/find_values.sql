-- The values to look for, in the type and collation of their columns. OFFSET 0 makes PostgreSQL compute them first.
-- Otherwise the casts become part of the comparison, which is then not leakproof, and row-level security bars the index.
CROSS JOIN LATERAL (
    SELECT {{range $i, $c := .Columns}}{{if $i}}, {{end}}{{.Value}} AS {{.Name}}{{end}}
    OFFSET 0
  ) AS wanted
