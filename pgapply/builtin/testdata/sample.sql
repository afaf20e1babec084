-- statements.sql has the statements for tasks. Its three parents show the three ways of finding a row.

-- By the index: comparing uuids and integers is leakproof.
CREATE TABLE projects (team uuid, number integer, PRIMARY KEY (team, number));
-- By place: comparing numerics is not.
CREATE TABLE releases (version numeric PRIMARY KEY);
ALTER TABLE releases ENABLE ROW LEVEL SECURITY;
-- By one pass: nor can the owner look for the place.
CREATE TABLE budgets (amount numeric PRIMARY KEY);
ALTER TABLE budgets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;

CREATE TABLE tasks (
  id      uuid PRIMARY KEY,
  title   varchar(80),
  done    boolean DEFAULT false,
  owner   text,
  team    uuid,
  project integer,
  version numeric,
  budget  numeric,
  CONSTRAINT first FOREIGN KEY (team, project) REFERENCES projects,
  CONSTRAINT second FOREIGN KEY (version) REFERENCES releases,
  CONSTRAINT third FOREIGN KEY (budget) REFERENCES budgets
);
CREATE INDEX ON tasks (team, project);
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON tasks USING (owner = auth.user_id());
GRANT SELECT, INSERT, UPDATE, DELETE ON tasks, projects, releases, budgets TO authenticated;
