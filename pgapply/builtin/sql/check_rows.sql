-- Fails if a read policy cannot be evaluated for one of some rows, or, with a lock, an update policy.
-- $1 starts as for write_cells.
WITH given AS (
  SELECT *
  FROM unnest({{range $i, $c := .Key}}{{if $i}}, {{end}}$1[{{add $i 1}}:{{add $i 1}}]{{end}})
    WITH ORDINALITY AS given ({{range $i, $c := .Key}}k{{add $i 1}}, {{end}}n)
), {{template "find" .Find}}
SELECT count(visible) FROM found
