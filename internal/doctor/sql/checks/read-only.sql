-- The checks run in a read-only transaction of their own, so this asks about the server and the default.
SELECT 'read-only' AS check, 'fault' AS severity, 'the database is a read-only standby' AS message,
  'Name the primary, since pulls write too.' AS advice, '' AS sql
WHERE pg_is_in_recovery()
UNION ALL
SELECT 'read-only', 'fault', 'transactions are read-only by default', 'Turn default_transaction_read_only off, since pulls write too.',
  CASE source
    WHEN 'database' THEN format('BEGIN READ WRITE; ALTER DATABASE %I RESET default_transaction_read_only; COMMIT;', current_database())
    WHEN 'user' THEN format('BEGIN READ WRITE; ALTER ROLE %I RESET default_transaction_read_only; COMMIT;', SESSION_USER)
    ELSE '' END
FROM pg_settings WHERE name = 'default_transaction_read_only' AND setting = 'on' AND NOT pg_is_in_recovery()
