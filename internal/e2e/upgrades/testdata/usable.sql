-- What a program may rely on in the schema syncgate: each routine as a caller sees it, and each column.
SELECT format('%s(%s) returns %s', proname, pg_get_function_identity_arguments(oid), pg_get_function_result(oid))
FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace
UNION ALL
SELECT format('everyone may call %s', oid::regprocedure)
FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace AND has_function_privilege('public', oid, 'EXECUTE')
UNION ALL
SELECT format('%s.%s %s', relname, attname, format_type(atttypid, atttypmod))
FROM pg_class JOIN pg_attribute ON attrelid = oid
WHERE relnamespace = 'syncgate'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0 AND NOT attisdropped
