-- The functions that are new since 013 get the same owner and privileges as the others.

CREATE PROCEDURE syncgate.restrict_functions(VARIADIC p_functions regproc[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_owner    CONSTANT regrole := (SELECT proowner FROM pg_proc WHERE oid = 'syncgate.gateway()'::regprocedure);
  v_function regprocedure;
  v_grantee  text;
BEGIN
  FOREACH v_function IN ARRAY p_functions LOOP
    -- A superuser may be upgrading what another role installed, and that role's functions must be able to call these.
    EXECUTE format('ALTER ROUTINE %s OWNER TO %s', v_function, v_owner);
    FOR v_grantee IN
      SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
      FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
      WHERE oid = v_function AND grantee <> proowner
    LOOP
      EXECUTE format('REVOKE ALL ON ROUTINE %s FROM %s', v_function, v_grantee);
    END LOOP;
  END LOOP;
END $$;
COMMENT ON PROCEDURE syncgate.restrict_functions IS
  'For migrations: gives new functions to the owner of the others, and takes back what default privileges have granted on them.';

CALL syncgate.restrict_functions(
  'syncgate.restrict_functions',
  'syncgate.base_type', 'syncgate.operator_name', 'syncgate.describe_comparison', 'syncgate.rival_index', 'syncgate.describe_lookup',
  'syncgate.lookup_query', 'syncgate.owner_sees_all', 'syncgate.locate_rows', 'syncgate.unnest_as_one', 'syncgate.slow_lookups',
  'syncgate.roles_digest', 'syncgate.virtual_inputs', 'syncgate.virtual_checks');

-- A gateway calls these under its callers' roles. Each either checks the login or has no rights of its own.
GRANT EXECUTE ON FUNCTION syncgate.locate_rows, syncgate.unnest_as_one, syncgate.slow_lookups TO PUBLIC;
