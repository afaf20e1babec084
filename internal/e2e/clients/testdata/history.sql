-- notes is open to all and has no trigger, so that pushes take their shortcuts. Tasks belong to the members of their list.
CREATE TABLE notes (id text PRIMARY KEY, title text, body text);
CREATE TABLE lists (id text PRIMARY KEY, name text);
CREATE TABLE members (list text REFERENCES lists ON DELETE CASCADE, member text, PRIMARY KEY (list, member));
CREATE TABLE tasks (
  id    text PRIMARY KEY,
  list  text NOT NULL REFERENCES lists ON DELETE CASCADE,
  title text CHECK (title NOT LIKE '%bad'),
  body  text,
  maker text DEFAULT auth.user_id()
);
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
CREATE POLICY member ON tasks USING (list IN (SELECT list FROM members WHERE member = auth.user_id()));
GRANT ALL ON notes, lists, members, tasks TO authenticated;

-- Every value is written once, so this log shows whether a write has landed, and how often.
CREATE TABLE landed (value text);
CREATE FUNCTION log_values() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  INSERT INTO public.landed VALUES (nullif(NEW.title, OLD.title)), (nullif(NEW.body, OLD.body));
  RETURN NULL;
END $$;
CREATE TRIGGER log_values AFTER INSERT OR UPDATE ON tasks FOR EACH ROW EXECUTE FUNCTION log_values();

INSERT INTO lists VALUES ('l0', ''), ('l1', ''), ('l2', '');
INSERT INTO members VALUES ('l0', 'ann'), ('l0', 'bob'), ('l1', 'ann'), ('l2', 'bob');
