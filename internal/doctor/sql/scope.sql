-- The start of every check. A check goes on with more of these, or with a SELECT of findings.
WITH scope AS (
  SELECT *, CASE WHEN current_setting('server_version_num')::integer >= 160000 THEN 'SET' ELSE 'MEMBER' END AS entering
  FROM jsonb_to_record($1::text::jsonb)
    AS s (login text, roles text[], anon_role text, trusted boolean, pre_request text, search_path text, extra_search_path text[],
      engine text, tables jsonb)
), login AS (
  SELECT r.* FROM pg_roles r JOIN scope ON rolname = login
), caller AS (
  -- The roles that requests run as.
  SELECT r.oid AS role_id, r.oid::regrole AS role, rolname, rolsuper, rolbypassrls,
    rolname = anon_role AS anonymous, array_position(roles, rolname::text) AS rank
  FROM pg_roles r JOIN scope ON rolname = ANY (roles)
), listed AS (
  SELECT t.*, c.oid::regclass AS relation, c.relname, c.relnamespace, c.relowner, c.relrowsecurity, c.relforcerowsecurity
  FROM scope, jsonb_to_recordset(tables) AS t (oid oid, engine text, ready boolean, problem text)
  JOIN pg_class c ON c.oid = t.oid
), synced AS (
  SELECT listed.* FROM listed JOIN scope USING (engine)
), access AS (
  SELECT *, reads OR inserts OR updates OR deletes AS uses
  FROM synced, caller,
    has_any_column_privilege(role_id, oid, 'SELECT') AS reads, has_any_column_privilege(role_id, oid, 'INSERT') AS inserts,
    has_any_column_privilege(role_id, oid, 'UPDATE') AS updates, has_table_privilege(role_id, oid, 'DELETE') AS deletes,
    LATERAL (
      SELECT relrowsecurity AND NOT rolsuper AND NOT rolbypassrls
        AND (relforcerowsecurity OR NOT pg_has_role(role_id, relowner, 'USAGE'))) AS g (governed)
), rule AS (
  -- The policies that apply to each role.
  SELECT a.*, p.oid AS policy, polname, polcmd, polpermissive, polqual, a.role_id = ANY (polroles) AS named
  FROM access a JOIN pg_policy p ON p.polrelid = a.oid
  WHERE governed AND EXISTS (SELECT FROM unnest(polroles) AS r WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(a.role_id, r, 'USAGE') END)
)
