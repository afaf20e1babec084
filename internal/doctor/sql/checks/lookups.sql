SELECT 'key-lookup' AS check, 'warning' AS severity, slow.message, slow.advice, slow.fix AS sql
FROM synced, syncgate.slow_lookups(oid) AS slow
WHERE engine = 'builtin'
