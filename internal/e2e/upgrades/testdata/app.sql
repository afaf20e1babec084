-- The app whose data is carried from release to release.
CREATE TABLE lists (id uuid PRIMARY KEY, owner text, title text, details jsonb);
CREATE TABLE items (id text PRIMARY KEY, owner text, list uuid REFERENCES lists, label text);
CREATE INDEX ON items (list);

ALTER TABLE lists ENABLE ROW LEVEL SECURITY;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON lists USING (owner = auth.user_id());
CREATE POLICY own ON items USING (owner = auth.user_id());
GRANT SELECT, INSERT, UPDATE, DELETE ON lists, items TO authenticated;

INSERT INTO items SELECT id, 'alice', NULL, 'first' FROM unnest('{returned,lost,deleted,edited}'::text[]) AS id;
INSERT INTO items SELECT 'plain' || n, 'alice', NULL, 'first' FROM generate_series(1, 6) AS n;
INSERT INTO items VALUES ('private', 'bob', NULL, 'first');

SELECT syncgate.cloudsync_init('lists');
SELECT syncgate.cloudsync_init('items');
