-- An issue tracker. Members of a team share its projects, tasks, labels and comments.
CREATE TABLE teams (id text PRIMARY KEY, name text NOT NULL);
CREATE TABLE members (team text REFERENCES teams ON DELETE CASCADE, person text, PRIMARY KEY (team, person));
CREATE TABLE projects (id text PRIMARY KEY, team text NOT NULL REFERENCES teams, name text NOT NULL, updated_at timestamptz);
CREATE TABLE labels (id text PRIMARY KEY, team text NOT NULL REFERENCES teams, name text NOT NULL, UNIQUE (team, name));
CREATE TABLE tasks (
  id text PRIMARY KEY, project text NOT NULL REFERENCES projects ON DELETE CASCADE, title text NOT NULL,
  done boolean NOT NULL DEFAULT false, estimate integer, updated_at timestamptz);
CREATE TABLE task_labels (
  task text REFERENCES tasks ON DELETE CASCADE, label text REFERENCES labels ON DELETE CASCADE, PRIMARY KEY (task, label));
CREATE TABLE comments (
  id text PRIMARY KEY, task text NOT NULL REFERENCES tasks ON DELETE CASCADE, body text NOT NULL, updated_at timestamptz);

CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.updated_at := clock_timestamp();
  RETURN NEW;
END $$;
CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON projects FOR EACH ROW EXECUTE FUNCTION touch();
CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON tasks FOR EACH ROW EXECUTE FUNCTION touch();
CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON comments FOR EACH ROW EXECUTE FUNCTION touch();

ALTER TABLE teams ENABLE ROW LEVEL SECURITY;
ALTER TABLE members ENABLE ROW LEVEL SECURITY;
ALTER TABLE projects ENABLE ROW LEVEL SECURITY;
ALTER TABLE labels ENABLE ROW LEVEL SECURITY;
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
ALTER TABLE task_labels ENABLE ROW LEVEL SECURITY;
ALTER TABLE comments ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON members USING (person = auth.user_id());
CREATE POLICY team ON teams USING (id = ANY (ARRAY(SELECT team FROM members)));
CREATE POLICY team ON projects USING (team = ANY (ARRAY(SELECT team FROM members)));
CREATE POLICY team ON labels USING (team = ANY (ARRAY(SELECT team FROM members)));
CREATE POLICY team ON tasks USING (project = ANY (ARRAY(SELECT id FROM projects)));
CREATE POLICY team ON task_labels USING (task = ANY (ARRAY(SELECT id FROM tasks)));
CREATE POLICY team ON comments USING (task = ANY (ARRAY(SELECT id FROM tasks)));
GRANT SELECT ON teams, members TO authenticated;
GRANT SELECT, INSERT, UPDATE, DELETE ON projects, labels, tasks, task_labels, comments TO authenticated;

INSERT INTO teams VALUES ('red', 'Red'), ('blue', 'Blue');
INSERT INTO members VALUES ('red', 'a'), ('red', 'b'), ('blue', 'a');
INSERT INTO projects VALUES ('secret', 'blue', 'Secret');
INSERT INTO tasks VALUES ('s1', 'secret', 'hide', false, 1);
