-- Up to $1 hashes of the values that a policy allows for a column. .Query is the policy's own side of that comparison.
SELECT syncgate.value_hash(caller.value::pg_catalog.text)
FROM ({{.Query}}) AS caller (value)
LIMIT $1
