-- Devices make their own keys offline, so keys are random. The owner comes from the token, so apps need not send it.
CREATE TABLE lists (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  owner text NOT NULL DEFAULT auth.user_id(),
  title text NOT NULL,
  UNIQUE (owner, id));

-- The foreign key includes the owner, so nobody can share a list that is not theirs.
CREATE TABLE shares (
  list uuid,
  guest text,
  owner text NOT NULL DEFAULT auth.user_id(),
  PRIMARY KEY (list, guest),
  FOREIGN KEY (owner, list) REFERENCES lists (owner, id) ON DELETE CASCADE);

CREATE TABLE items (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  list uuid NOT NULL REFERENCES lists ON DELETE CASCADE,
  name text NOT NULL,
  quantity integer NOT NULL DEFAULT 1 CHECK (quantity > 0),
  note text NOT NULL DEFAULT '',
  done boolean NOT NULL DEFAULT false);

-- Each column that a policy looks up has an index, so a pull reads only the caller's rows. UNIQUE covers lists.owner.
CREATE INDEX ON shares (guest);
CREATE INDEX ON shares (owner, list);
CREATE INDEX ON items (list);

ALTER TABLE lists ENABLE ROW LEVEL SECURITY;
ALTER TABLE shares ENABLE ROW LEVEL SECURITY;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;

CREATE POLICY own ON shares TO authenticated USING (owner = auth.user_id());
CREATE POLICY invited ON shares FOR SELECT TO authenticated USING (guest = auth.user_id());
CREATE POLICY own ON lists TO authenticated USING (owner = auth.user_id());
CREATE POLICY invited ON lists FOR SELECT TO authenticated
  USING (id = ANY (ARRAY(SELECT list FROM shares WHERE guest = auth.user_id())));
-- The policies of lists apply inside the subquery: whoever sees a list may edit its items.
CREATE POLICY listed ON items TO authenticated USING (list = ANY (ARRAY(SELECT id FROM lists)));

-- Two people's steps of a quantity add up, and so does what they type in a note. Of two names, one wins.
SELECT syncgate.merge_column('items', 'quantity', 'counter');
SELECT syncgate.merge_column('items', 'note', 'text');

GRANT SELECT, INSERT, UPDATE, DELETE ON lists, shares, items TO authenticated;

INSERT INTO lists (owner, title) VALUES ('alice', 'Groceries'), ('bob', 'Hardware shop');
INSERT INTO items (list, name, quantity, note)
SELECT lists.id, name, quantity, note
FROM lists JOIN (VALUES
  ('alice', 'Apples', 6, ''), ('alice', 'Bread', 1, ''), ('alice', 'Milk', 1, 'oat'), ('bob', 'Light bulbs', 2, '')
) AS sample (owner, name, quantity, note) USING (owner);
