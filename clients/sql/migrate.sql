-- name: findObject
SELECT type FROM sqlite_master WHERE name = ? COLLATE NOCASE;

-- name: columnsOf
SELECT name, type, "notnull", dflt_value FROM pragma_table_info(?);

-- name: objectsOn
-- What must be created again after the table has been rebuilt.
SELECT sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE AND type IN ('index', 'trigger') AND sql IS NOT NULL ORDER BY rowid;

-- name: ownTriggers
SELECT name, tbl_name FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'syncgate_[0-9]*';

-- name: replaceTable
-- Keeping the rowids keeps a full-text index on the table valid. Without legacy_alter_table, the app's views would stop the
-- rename, because they name a table that is missing just then.
INSERT OR IGNORE INTO syncgate_rebuilt (_rowid_, {{columns}}) SELECT _rowid_, {{columns}} FROM {{table}};
DROP TABLE {{table}};
PRAGMA legacy_alter_table = ON;
ALTER TABLE syncgate_rebuilt RENAME TO {{table}};
PRAGMA legacy_alter_table = OFF;

-- name: renameRecords
UPDATE {{records}} SET table_name = ? WHERE table_name = ?;

-- name: deleteRecords
DELETE FROM {{records}} WHERE table_name = ?;

-- name: saveCells
UPDATE syncgate_unsent SET saved = ?, frozen_marks = ?, new_marks = '' WHERE id = ?;

-- name: finalizeRefusals
UPDATE syncgate_refusals SET will_retry = 0 WHERE table_name = ?;
