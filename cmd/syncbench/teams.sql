-- The tables of the team workloads. User n is in the team n / 10, whose first user owns its tasks.
CREATE TABLE team_members (member text, team text, writes boolean NOT NULL DEFAULT true, PRIMARY KEY (member, team));
CREATE TABLE tasks (id text PRIMARY KEY, team text NOT NULL, owner text NOT NULL, title text, notes text);
CREATE TABLE shares (task text REFERENCES tasks ON DELETE CASCADE, guest text, owner text NOT NULL, PRIMARY KEY (task, guest));
CREATE INDEX ON tasks (team);
CREATE INDEX ON tasks (owner);
CREATE INDEX ON shares (guest);
CREATE INDEX ON shares (owner);
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
ALTER TABLE shares ENABLE ROW LEVEL SECURITY;
CREATE POLICY reach ON shares USING (owner = auth.user_id() OR guest = auth.user_id());
GRANT SELECT ON team_members, shares TO authenticated;
GRANT ALL ON tasks TO authenticated;

CREATE FUNCTION my_teams(writing boolean) RETURNS SETOF text
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = '' AS $$
  SELECT team FROM public.team_members WHERE member = auth.user_id() AND (writes OR NOT writing)
$$;

CREATE FUNCTION is_member(wanted text) RETURNS boolean
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = '' AS $$
  SELECT EXISTS (SELECT FROM public.team_members WHERE member = auth.user_id() AND team = wanted)
$$;

-- With p_shared, the owner also shares the task with the nine others.
CREATE FUNCTION add_task(p_id text, p_team integer, p_title text, p_shared boolean) RETURNS void
LANGUAGE sql AS $$
  INSERT INTO tasks VALUES (p_id, 'team' || p_team, 'member' || 10 * p_team, p_title, repeat(md5(p_id), 4));
  INSERT INTO shares SELECT p_id, 'member' || 10 * p_team + n, 'member' || 10 * p_team FROM generate_series(1, 9) AS n WHERE p_shared;
$$;
