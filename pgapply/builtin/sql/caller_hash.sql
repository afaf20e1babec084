-- The hash of the caller's side of a policy, to compare with syncgate.column_hashes of the other side.
SELECT pg_catalog.hashtextextended(({{.}})::pg_catalog.text, 0)
