-- name: findObject
SELECT type FROM sqlite_master WHERE name = ? COLLATE NOCASE;

-- name: columnsOf
-- hidden is above 0 for a generated column, and pk for one of the key.
SELECT name, hidden, type, pk FROM pragma_table_xinfo(?);

-- name: definitionOf
SELECT sql FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE;

-- name: ownTables
SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name GLOB 'syncgate_*';

-- name: allObjects
-- In an order in which they can be dropped. A virtual table takes the tables that hold its data with it.
SELECT type, name FROM sqlite_master WHERE type <> 'index' AND name NOT GLOB 'sqlite_*' ORDER BY type = 'table', rootpage;

-- name: objectsOn
-- What must be created again after the table has been rebuilt.
SELECT sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE AND type IN ('index', 'trigger') AND sql IS NOT NULL ORDER BY rowid;

-- name: ownTriggers
SELECT name, tbl_name, sql FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'syncgate_[0-9]*';

-- name: replaceTable
-- Keeping the rowids keeps a full-text index on the table valid. Without legacy_alter_table, the app's views would stop the
-- rename, because they name a table that is missing just then.
-- OR IGNORE is for a new key, which rows may share. It must not drop a row that breaks a check of the app's.
PRAGMA ignore_check_constraints = ON;
INSERT OR IGNORE INTO syncgate_rebuilt (_rowid_, {{columns}}) SELECT _rowid_, {{columns}} FROM {{table}};
PRAGMA ignore_check_constraints = OFF;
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
