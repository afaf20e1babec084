-- try_insert for a delete.
DELETE FROM {{.Table}} AS t
WHERE {{template "key_match" .}}
