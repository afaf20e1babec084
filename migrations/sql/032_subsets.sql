-- A subset can compare any column. It must do so with the operators of the column's own type, whatever the search path.

CREATE FUNCTION syncgate.operator_schema(p_type oid) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  v_type pg_type;
BEGIN
  SELECT * INTO v_type FROM pg_type WHERE oid = p_type;
  IF v_type.typtype = 'd' THEN
    RETURN syncgate.operator_schema(v_type.typbasetype);
  ELSIF v_type.typtype IN ('e', 'r', 'm') OR p_type IN ('varchar'::regtype, 'cidr'::regtype) THEN
    -- These take the operators of a wider type.
    RETURN 'pg_catalog';
  ELSIF v_type.typcategory = 'A' AND v_type.typelem <> 0 THEN
    RETURN CASE WHEN syncgate.operator_schema(v_type.typelem) IS NOT NULL THEN 'pg_catalog' END;
  END IF;
  RETURN (
    SELECT oprnamespace::regnamespace::text
    FROM pg_opclass
    JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype AND amopstrategy = 3
    JOIN pg_operator ON pg_operator.oid = amopopr AND oprname = '='
    WHERE opcdefault AND opcintype = p_type AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree'));
END $$;
COMMENT ON FUNCTION syncgate.operator_schema IS 'The quoted schema of the operators that sort a type, or NULL if it has none.';

CALL syncgate.restrict_functions('syncgate.operator_schema');
