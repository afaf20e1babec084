SELECT found.kind AS check, 'warning' AS severity, found.message, found.advice, found.fix AS sql
FROM scope, synced, syncgate.access_warnings(oid, pre_request <> '') AS found
WHERE synced.engine = 'builtin' AND NOT trusted
