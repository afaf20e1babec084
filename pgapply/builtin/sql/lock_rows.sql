-- Locks the rows with the given keys, in that order, and returns the clock key of each that the role may update.
WITH {{template "given_keys" .}}, {{template "find" .Find}}
SELECT row_key, pg_catalog.pg_current_xact_id()
FROM found
WHERE coalesce(visible, false)
