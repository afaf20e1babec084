-- The simulated app. A team's members share its projects and their tasks, and notes are private.
-- Everyone edits the tallies, whose columns merge.
-- No table has a trigger of ours, so pushes take the same shortcuts as in a real app.

CREATE TABLE teams (id text PRIMARY KEY, title text);

CREATE TABLE members (team text REFERENCES teams, member text, PRIMARY KEY (team, member));

CREATE TABLE projects (
  id    text PRIMARY KEY,
  team  text NOT NULL REFERENCES teams,
  title text,
  body  text
);

CREATE TABLE tasks (
  id      text PRIMARY KEY,
  project text NOT NULL REFERENCES projects ON DELETE CASCADE,
  slug    text UNIQUE,
  title   text CHECK (title NOT LIKE 'z%'),
  body    text
);

CREATE TABLE notes (owner text, id text, title text, body text, PRIMARY KEY (owner, id));

CREATE TABLE tallies (id text PRIMARY KEY, count bigint NOT NULL CHECK (count >= 0), words text NOT NULL);
INSERT INTO tallies VALUES ('stock', 20, 'w0x20'), ('diary', 0, 'w0x0');

CREATE INDEX ON members (member);
CREATE INDEX ON projects (team);
CREATE INDEX ON tasks (project);

ALTER TABLE teams ENABLE ROW LEVEL SECURITY;
ALTER TABLE members ENABLE ROW LEVEL SECURITY;
ALTER TABLE projects ENABLE ROW LEVEL SECURITY;
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;

-- internal/oracle/reads.go restates these.
CREATE POLICY own ON members USING (member = auth.user_id());
CREATE POLICY member ON teams USING (id IN (SELECT team FROM members));
CREATE POLICY member ON projects USING (team IN (SELECT team FROM members));
CREATE POLICY member ON tasks USING (project IN (SELECT id FROM projects));
CREATE POLICY own ON notes USING (owner = auth.user_id());

GRANT SELECT ON teams, members TO authenticated;
GRANT SELECT, INSERT, UPDATE, DELETE ON projects, tasks, notes TO authenticated;
GRANT SELECT, UPDATE ON tallies TO authenticated;

SELECT syncgate.cloudsync_init(name) FROM unnest('{teams, members, projects, tasks, notes, tallies}'::text[]) AS name;
SELECT syncgate.merge_column('tallies', 'count', 'counter'), syncgate.merge_column('tallies', 'words', 'text');
