-- lock_rows where no index can be used. A FULL JOIN cannot lock, so a second pass does.
-- IS TRUE keeps the IN from becoming a join: it stays one hash table, which each of the caller's rows is checked against.
WITH {{template "given_keys" .}}, {{template "find" .Find}}
SELECT {{.KeyText}}, pg_catalog.pg_current_xact_id()
FROM {{.Table}} AS t
WHERE ({{.KeyText}} IN (SELECT unnest(ARRAY(SELECT row_key FROM found)))) IS TRUE
FOR NO KEY UPDATE
