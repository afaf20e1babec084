-- Found in the catalogue, because this login may not be allowed to name anything in the schema.
SELECT 'everyone-is-gateway' AS check, 'fault' AS severity,
  'every login may execute syncgate.gateway(), and so read the keys and refused rows of all users; a dump without privileges does that' AS message,
  'Restore the privileges, as the database''s owner.' AS advice, 'syncgate migrate --bootstrap' AS command
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
WHERE nspname = 'syncgate' AND proname = 'gateway' AND has_function_privilege('public', p.oid, 'EXECUTE')
