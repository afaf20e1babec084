-- name: upsertRows
INSERT INTO {{table}} ({{columns}}) VALUES {{rows}} ON CONFLICT ({{key}}) DO {{action}};

-- name: deleteRows
DELETE FROM {{table}}
WHERE _rowid_ IN (SELECT t._rowid_ FROM (VALUES {{rows}}) AS given CROSS JOIN {{table}} AS t ON {{sameKey}});

-- name: hasClocks
SELECT EXISTS (SELECT 1 FROM syncgate_clocks WHERE table_name = ?);

-- name: readClocks
SELECT key, length, versions FROM syncgate_clocks WHERE table_name = ? AND key IN ({{rows}});

-- name: writeClocks
INSERT INTO syncgate_clocks VALUES {{rows}}
ON CONFLICT (table_name, key) DO UPDATE SET length = excluded.length, versions = excluded.versions;

-- name: noteSeen
INSERT INTO syncgate_seen VALUES {{rows}} ON CONFLICT (table_name, key) DO NOTHING;

-- name: uniqueIndexes
-- The unique indexes that the app has put on a table.
SELECT m.name, m.sql
FROM pragma_index_list(?) AS i JOIN sqlite_master AS m ON m.name = i.name
WHERE i."unique" AND m.sql IS NOT NULL;

-- name: hasAppTriggers
SELECT EXISTS (
  SELECT 1 FROM sqlite_master
  WHERE type = 'trigger' AND name NOT GLOB 'syncgate_[0-9]*' AND tbl_name <> 'syncgate_edits'
    OR type = 'table' AND sql LIKE '%REFERENCES%');
