-- The warning for a table whose name the table $1 has taken, and which gives way when that is enabled.
SELECT warning
FROM syncgate.tables t, syncgate.takeover_warning(t, $1::text::regclass) AS warning
WHERE syncgate.replacement(t) = $1::text::regclass AND warning IS NOT NULL
