-- Makes the planner choose an index wherever one can serve, however small the table, for a made-up caller of the role $1.
SELECT set_config('enable_seqscan', 'off', true),
  -- As in a request: the schema of the table $3, the extra ones $4, and the login's own path.
  set_config('search_path', concat_ws(', ',
    (SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = $3::oid),
    (SELECT string_agg(quote_ident(extra), ', ') FROM unnest($4::text[]) AS extra),
    nullif(current_setting('search_path'), '')), true),
  set_config('request.jwt.claims', jsonb_build_object('sub', gen_random_uuid(), 'role', $1::text)::text, true),
  CASE WHEN $2::boolean THEN set_config('role', $1::text, true) END
