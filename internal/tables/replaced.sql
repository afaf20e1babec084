-- The warning for a table that stops syncing when the table $1 is enabled, because that has taken its name.
SELECT format('devices now follow %s in place of %s, which no longer syncs', syncgate.place_of($1::text::regclass), syncgate.place_of(relation))
FROM syncgate.tables t
WHERE syncgate.replacement(t) = $1::text::regclass AND syncgate.place_of(relation) IS NOT NULL
