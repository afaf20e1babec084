-- Tables of memberships: a write to one changes access for one user, and need not cost the others anything.

CREATE TABLE syncgate.member_touches (
  member  bigint NOT NULL,
  source  text COLLATE "C" NOT NULL,
  backend integer NOT NULL,
  stamp   xid8 NOT NULL,
  PRIMARY KEY (member, source, backend)
);
CREATE INDEX member_touches_stamp ON syncgate.member_touches (stamp);
COMMENT ON TABLE syncgate.member_touches IS
  'The last write to each member''s rows in a table of memberships. There is a row for each backend, so that writers share none.';

CREATE FUNCTION syncgate.member_id(p_sub text) RETURNS bigint
LANGUAGE sql STABLE STRICT
RETURN ('x' || left(encode(sha256(convert_to(
  ltrim(lower(regexp_replace(p_sub COLLATE "C", '[^0-9A-Za-z]', '', 'g')), '0'), 'UTF8')), 'hex'), 16))::bit(64)::bigint;
COMMENT ON FUNCTION syncgate.member_id IS 'A hash of a sub that is the same whatever type its column has. The gateway computes it too.';

-- The first argument is the source. A second names the member's column, and is only given to a row trigger.
CREATE OR REPLACE FUNCTION syncgate.touch() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_old bigint;
  v_new bigint;
BEGIN
  IF TG_NARGS = 2 AND EXISTS (SELECT FROM pg_attribute WHERE attrelid = TG_RELID AND attname = TG_ARGV[1]::name) THEN
    -- concat writes a value without a cast, which the owner of its type could have defined.
    EXECUTE format($sql$
      SELECT syncgate.member_id(nullif(concat(($1).%1$I), '' COLLATE "C")), syncgate.member_id(nullif(concat(($2).%1$I), '' COLLATE "C"))$sql$,
      TG_ARGV[1])
    INTO v_old, v_new USING coalesce(OLD, NEW), coalesce(NEW, OLD);
  END IF;
  IF v_old IS NOT NULL AND v_new IS NOT NULL THEN
    INSERT INTO syncgate.member_touches AS t
    SELECT DISTINCT member, TG_ARGV[0], pg_backend_pid(), pg_current_xact_id() FROM unnest(ARRAY[v_old, v_new]) AS member
    ON CONFLICT (member, source, backend) DO UPDATE SET stamp = excluded.stamp WHERE t.stamp <> excluded.stamp;
  ELSE
    -- A write that names no member may concern anyone.
    INSERT INTO syncgate.touches AS t VALUES (TG_ARGV[0], pg_backend_pid(), pg_current_xact_id())
    ON CONFLICT (source, backend) DO UPDATE SET stamp = excluded.stamp WHERE t.stamp <> excluded.stamp;
  END IF;
  RETURN NULL;
END $$;

CREATE FUNCTION syncgate.declare_member(p_relation regclass, p_column name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
  v_type pg_type;
BEGIN
  IF NOT EXISTS (SELECT FROM pg_class WHERE oid = p_relation AND relkind IN ('r', 'p')) THEN
    RAISE wrong_object_type USING MESSAGE = format('%s is not a table; name the table that has the memberships', coalesce(p_relation::text, 'NULL'));
  END IF;
  IF p_column IS NULL THEN
    EXECUTE format('DROP TRIGGER IF EXISTS syncgate_member ON %1$s; DROP TRIGGER IF EXISTS syncgate_member_all ON %1$s', p_relation);
    RETURN;
  END IF;
  SELECT t.* INTO v_type FROM pg_attribute JOIN pg_type t ON t.oid = syncgate.base_type(atttypid)
  WHERE attrelid = p_relation AND attname = p_column AND attnum > 0 AND attgenerated <> 'v';
  IF NOT FOUND THEN
    RAISE undefined_column USING MESSAGE = format('%s has no stored column %I; name the one that has the user''s sub', p_relation, p_column);
  ELSIF v_type.typcategory <> 'S' AND v_type.oid <> ALL ('{uuid,int2,int4,int8}'::regtype[]) THEN
    RAISE datatype_mismatch USING MESSAGE = format('%s.%I has the type %s; name a column of text, uuid or integers that has one user''s sub',
      p_relation, p_column, v_type.oid::regtype);
  END IF;
  EXECUTE format($sql$
    CREATE OR REPLACE TRIGGER syncgate_member AFTER INSERT OR UPDATE OR DELETE ON %1$s FOR EACH ROW EXECUTE FUNCTION syncgate.touch(%2$L, %3$L);
    CREATE OR REPLACE TRIGGER syncgate_member_all AFTER TRUNCATE ON %1$s EXECUTE FUNCTION syncgate.touch(%2$L);
    ALTER TABLE %1$s ENABLE ALWAYS TRIGGER syncgate_member, ENABLE ALWAYS TRIGGER syncgate_member_all$sql$,
    p_relation, 'member:' || md5(p_relation::text), p_column);
END $$;
COMMENT ON FUNCTION syncgate.declare_member IS
  'Public. Vouches that a row of a table changes access only for the user whose sub is in this column. NULL takes that back.';

CREATE FUNCTION syncgate.member_source(p_relation oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT source
  FROM concat('member:', md5(p_relation::regclass::text)) AS source
  -- After a rename, the policy's function may be reading another table of the old name.
  WHERE 2 = (
      SELECT count(*) FROM pg_trigger
      WHERE tgrelid = p_relation AND tgfoid = 'syncgate.touch()'::regprocedure AND tgenabled = 'A'
        AND starts_with(encode(tgargs, 'escape'), source))
    AND EXISTS (
      SELECT FROM pg_trigger JOIN pg_attribute ON attrelid = tgrelid
      WHERE tgrelid = p_relation
        AND tgargs = convert_to(source, getdatabaseencoding()) || '\x00'::bytea || convert_to(attname::text, getdatabaseencoding()) || '\x00'::bytea)
$$;
COMMENT ON FUNCTION syncgate.member_source IS 'The name under which a table''s writes are in member_touches, or NULL if they are not.';

-- As in new_stamps, only the right index gives each ORDER BY without a sort.
CREATE FUNCTION syncgate.new_members(p_sources text[], p_member bigint, p_xmax xid8, p_xip xid8[], p_limit integer)
RETURNS TABLE (source text, member bigint)
LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  IF p_member IS NOT NULL THEN
    RETURN QUERY
    SELECT own.source COLLATE "default", own.member
    FROM (SELECT * FROM syncgate.member_touches t WHERE t.member = p_member ORDER BY t.source OFFSET 0) AS own
    WHERE own.source = ANY (p_sources) AND (own.stamp >= p_xmax OR own.stamp = ANY (p_xip))
    LIMIT p_limit;
    RETURN;
  END IF;
  RETURN QUERY
  SELECT stamped.source COLLATE "default", stamped.member
  FROM (
    SELECT p_xmax, '18446744073709551615'::xid8
    UNION ALL
    SELECT running, running FROM unnest(p_xip) AS running
  ) AS unseen (first, last),
  LATERAL (SELECT * FROM syncgate.member_touches t WHERE t.stamp BETWEEN unseen.first AND unseen.last ORDER BY t.stamp OFFSET 0) AS stamped
  WHERE stamped.source = ANY (p_sources)
  LIMIT p_limit;
END $$;
COMMENT ON FUNCTION syncgate.new_members IS 'The members whose rows were written since a snapshot. With p_member, only that one.';

CREATE OR REPLACE FUNCTION syncgate.fold_touches() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  WITH folded AS (
    DELETE FROM syncgate.touches WHERE (source, backend) IN (
      SELECT source, backend FROM syncgate.touches
      WHERE backend <> 0 AND source IN (SELECT source FROM syncgate.touches GROUP BY source HAVING count(*) > 200)
      FOR UPDATE SKIP LOCKED)
    RETURNING source)
  INSERT INTO syncgate.touches SELECT source, 0, pg_current_xact_id() FROM folded GROUP BY source
  ON CONFLICT (source, backend) DO UPDATE SET stamp = excluded.stamp;

  WITH folded AS (
    DELETE FROM syncgate.member_touches WHERE (member, source, backend) IN (
      SELECT member, source, backend FROM syncgate.member_touches
      WHERE backend <> 0
        AND (member, source) IN (SELECT member, source FROM syncgate.member_touches GROUP BY member, source HAVING count(*) > 8 LIMIT 1000)
      FOR UPDATE SKIP LOCKED)
    RETURNING member, source)
  INSERT INTO syncgate.member_touches SELECT member, source, 0, pg_current_xact_id() FROM folded GROUP BY member, source
  ON CONFLICT (member, source, backend) DO UPDATE SET stamp = excluded.stamp;
END $$;
COMMENT ON FUNCTION syncgate.fold_touches IS 'Replaces the rows that past backends left in touches and member_touches with one new touch.';

CREATE FUNCTION syncgate.claim_functions() RETURNS jsonb
LANGUAGE sql STABLE AS $$
  -- An app may have brought its own schema auth. So these go by the texts that each function has, and not by its name alone.
  WITH candidate AS (
    SELECT oid, proname, ARRAY(SELECT found[1] FROM regexp_matches(body, '''([^'']*)''', 'g') AS found) AS texts
    FROM pg_proc, coalesce(pg_get_function_sqlbody(oid), prosrc) AS body
    WHERE pronamespace = to_regnamespace('auth') AND pronargs = 0 AND body !~* '\mFROM\M')
  SELECT jsonb_build_object(
    'sub', ARRAY(
      SELECT oid::bigint FROM candidate
      WHERE proname IN ('uid', 'user_id') AND texts && '{sub,request.jwt.claim.sub}'
        AND texts <@ '{"",sub,request.jwt.claim.sub,request.jwt.claims}'),
    'claims', ARRAY(
      SELECT oid::bigint FROM candidate
      WHERE proname IN ('jwt', 'session') AND texts && '{request.jwt.claims}' AND texts <@ '{"","{}",request.jwt.claim,request.jwt.claims}'))
$$;
COMMENT ON FUNCTION syncgate.claim_functions IS 'The functions that return the caller''s sub, and those that return all of its claims.';

CALL syncgate.restrict_table('syncgate.member_touches');
CALL syncgate.restrict_functions(
  'syncgate.member_id', 'syncgate.declare_member', 'syncgate.member_source', 'syncgate.new_members', 'syncgate.claim_functions');
GRANT EXECUTE ON FUNCTION syncgate.new_members TO PUBLIC;
