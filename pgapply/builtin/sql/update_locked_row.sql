-- Updates the locked row with the ctid $1, as a statement that can be prepared. The other parameters are the written
-- columns. If the row is not written, dividing by zero fails the transaction, so that the gateway need not wait for the
-- answer.
WITH written AS (
  UPDATE {{.Table}}
  SET {{range $i, $c := .Written}}{{if $i}},
    {{end}}{{.Name}} = {{.Cast (printf "$%d::pg_catalog.text" (add $i 2))}}{{end}}
  WHERE ctid = $1::pg_catalog.tid
  RETURNING 1
)
SELECT 1 / count(*) FROM written
