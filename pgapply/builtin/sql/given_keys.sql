-- One part of a WITH query: the keys in the first parameters, which are an array of texts for each column.
given AS (
  SELECT *
  FROM unnest({{range $i, $c := .Key}}{{if $i}}, {{end}}${{add $i 1}}::pg_catalog.text[]{{end}})
    WITH ORDINALITY AS given ({{range $i, $c := .Key}}k{{add $i 1}}, {{end}}n)
  ORDER BY n
)
