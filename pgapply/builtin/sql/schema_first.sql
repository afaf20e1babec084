-- Puts the schema $1 before the request's search path, or with NULL goes back to that path.
SELECT pg_catalog.set_config('search_path',
  pg_catalog.concat_ws(', ', pg_catalog.quote_ident($1), pg_catalog.current_setting('syncgate.search_path')), true)
