-- Roles and auth.* helpers. Each is created only if it is missing.

DO $$
DECLARE
  v_role    record;
  v_created text[] := '{}';
  v_member  text;
BEGIN
  FOR v_role IN SELECT * FROM (VALUES
    ('anon', 'NOLOGIN', '{}'::text[]),
    ('authenticated', 'NOLOGIN', '{}'),
    ('syncgate_authenticator', 'LOGIN NOINHERIT', '{anon,authenticated}'),
    ('service_role', 'NOLOGIN BYPASSRLS', '{}'),
    ('syncgate_worker', 'LOGIN NOINHERIT', '{service_role}')) AS r (name, options, member_of)
  LOOP
    BEGIN
      IF pg_catalog.to_regrole(v_role.name) IS NULL THEN
        EXECUTE pg_catalog.format('CREATE ROLE %I %s', v_role.name, v_role.options);
        v_created := v_created || v_role.name;
      END IF;
      FOREACH v_member IN ARRAY v_role.member_of LOOP
        IF v_created && ARRAY[v_role.name, v_member] THEN
          EXECUTE pg_catalog.format('GRANT %I TO %I', v_member, v_role.name);
        END IF;
      END LOOP;
    EXCEPTION
      -- Roles belong to the cluster, so another database's bootstrap may have just made this one.
      WHEN duplicate_object OR unique_violation THEN NULL;
      WHEN insufficient_privilege THEN
        IF v_role.name NOT IN ('service_role', 'syncgate_worker') THEN
          RAISE insufficient_privilege USING
            MESSAGE = pg_catalog.format('this login may not create the role %s or grant its memberships', v_role.name),
            HINT = pg_catalog.concat_ws(' ', 'Run as a superuser:',
              (SELECT pg_catalog.format('ALTER ROLE %I CREATEROLE;', rolname) FROM pg_catalog.pg_roles
               WHERE rolname = CURRENT_USER AND NOT rolcreaterole),
              -- From PostgreSQL 16 on, CREATEROLE is not enough to grant a role that another login has created.
              (SELECT pg_catalog.format('GRANT %s TO %I WITH ADMIN OPTION, INHERIT FALSE, SET FALSE;',
                 pg_catalog.string_agg(rolname, ', ' ORDER BY rolname), CURRENT_USER)
               FROM pg_catalog.pg_roles
               WHERE rolname IN ('anon', 'authenticated') AND NOT pg_catalog.pg_has_role(oid, 'USAGE WITH ADMIN OPTION')
                 AND pg_catalog.current_setting('server_version_num')::integer >= 160000
               HAVING count(*) > 0));
        END IF;
        RAISE NOTICE E'Skipped the roles for trusted workers, which this login may not create. If you need them, run as a superuser:\n%',
          CASE WHEN v_role.name = 'service_role' THEN E'  CREATE ROLE service_role NOLOGIN BYPASSRLS;\n' ELSE '' END
          || E'  CREATE ROLE syncgate_worker LOGIN NOINHERIT IN ROLE service_role;\n'
          || '  GRANT EXECUTE ON FUNCTION syncgate.gateway() TO syncgate_worker;';
        EXIT;
    END;
    IF v_role.member_of <> '{}' THEN
      EXECUTE pg_catalog.format('GRANT EXECUTE ON FUNCTION syncgate.gateway() TO %I', v_role.name);
    END IF;
  END LOOP;
END $$;

DO $$
DECLARE
  -- A setting that an earlier transaction made reads as the empty string, not as NULL.
  v_claims CONSTANT text := $claims$nullif(pg_catalog.current_setting('request.jwt.claims', true), '')::pg_catalog.jsonb$claims$;
  v_helper record;
BEGIN
  IF pg_catalog.to_regnamespace('auth') IS NULL THEN
    CREATE SCHEMA auth;
    GRANT USAGE ON SCHEMA auth TO PUBLIC;
  END IF;
  FOR v_helper IN SELECT * FROM (VALUES
    ('jwt', 'jsonb', '%s'),
    ('session', 'jsonb', '%s'),
    ('user_id', 'text', '%s ->> ''sub'''),
    ('uid', 'uuid', '(%s ->> ''sub'')::pg_catalog.uuid'),
    ('role', 'text', '%s ->> ''role'''),
    ('email', 'text', '%s ->> ''email''')) AS h (name, result, body)
  WHERE NOT EXISTS (
    SELECT FROM pg_catalog.pg_proc
    WHERE pronamespace = pg_catalog.to_regnamespace('auth') AND proname = h.name AND pronargs = 0)
  LOOP
    IF NOT pg_catalog.has_schema_privilege('auth', 'CREATE') THEN
      RAISE NOTICE 'Skipped auth.%(), because this login may not create functions in the schema auth.', v_helper.name;
      CONTINUE;
    END IF;
    EXECUTE pg_catalog.format('CREATE FUNCTION auth.%I() RETURNS %s LANGUAGE sql STABLE PARALLEL SAFE RETURN %s',
      v_helper.name, v_helper.result, pg_catalog.format(v_helper.body, v_claims));
    EXECUTE pg_catalog.format('GRANT EXECUTE ON FUNCTION auth.%I() TO PUBLIC', v_helper.name);
  END LOOP;
END $$;
