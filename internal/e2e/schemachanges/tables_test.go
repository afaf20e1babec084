package schemachanges

import "testing"

var tagsScript = `
	CREATE TABLE tags (id text PRIMARY KEY, owner text, label text);
	INSERT INTO tags VALUES ('t1', 'a', 'home')` + private("tags")

func TestARenamedTableSyncsUnderBothNames(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes RENAME TO memos")
	s.Exec("DELETE FROM memos WHERE id = 'n2'; INSERT INTO memos VALUES ('n3', 'a', 'three', 3)")
	s.sync()
	s.Expect("SELECT * FROM memos", "n1|a|offline|1", "n3|a|three|3")
	s.expectOnDevices("notes", "n1|a|offline|1", "n3|a|three|3")
	expectRejections(s.Database)
}

func TestATableMovedToAnotherSchemaSyncs(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("CREATE SCHEMA app; GRANT USAGE ON SCHEMA app TO authenticated; ALTER TABLE notes SET SCHEMA app")
	s.Exec("DELETE FROM app.notes WHERE id = 'n2'")
	s.sync()
	s.expectOnDevices("notes", "n1|a|offline|1")
}

func TestAWriteToADroppedTableIsKeptAndOtherTablesSync(t *testing.T) {
	s := newScene(t, notesScript+tagsScript, "notes", "tags")
	s.phone.Put("tags", "t1", cells{"label": "offline"})
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("DROP TABLE tags; UPDATE notes SET stars = 5 WHERE id = 'n2'")
	s.expectEverywhere("notes", "n1|a|offline|1", "n2|a|two|5")
	expectRejections(s.Database, "tags|unknown_table|1")
	s.laptop.Expect("tags", "t1|a|home")
}

func TestATableMadeAgainReplacesTheOldOneOnDevices(t *testing.T) {
	s := newScene(t, notesScript+tagsScript, "notes", "tags")
	s.Exec("UPDATE tags SET label = 'work'; INSERT INTO tags VALUES ('t2', 'a', 'gone')")
	s.sync()
	s.Exec("DROP TABLE tags;" + tagsScript)
	s.Enable("tags")
	s.expectEverywhere("tags", "t1|a|home")
}

func TestATableEnabledLaterReachesExistingDevices(t *testing.T) {
	s := newScene(t, notesScript+tagsScript, "notes")
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Enable("tags")
	s.Exec("INSERT INTO tags VALUES ('t2', 'a', 'work'), ('t3', 'b', 'hidden')")
	s.laptop.Upgrade()
	s.expectEverywhere("notes", "n1|a|offline|1", "n2|a|two|2")
	s.laptop.Expect("tags", "t1|a|home", "t2|a|work")
}

func TestPartitionsComeAndGoWithTheirRows(t *testing.T) {
	s := newScene(t, `
		CREATE TABLE logs (id text PRIMARY KEY, owner text, body text) PARTITION BY RANGE (id);
		CREATE TABLE logs_a PARTITION OF logs FOR VALUES FROM ('a') TO ('b');
		CREATE TABLE logs_b (body text, owner text, id text NOT NULL);
		INSERT INTO logs VALUES ('a1', 'a', 'one');
		INSERT INTO logs_b VALUES ('two', 'a', 'b1')`+private("logs"), "logs")
	const attach = "ALTER TABLE logs ATTACH PARTITION logs_b FOR VALUES FROM ('b') TO ('c');"
	const detach = "ALTER TABLE logs DETACH PARTITION logs_b;"

	s.phone.Put("logs", "a1", cells{"body": "edited"})
	s.Exec(attach + "INSERT INTO logs_b VALUES ('three', 'a', 'b2')")
	s.expectEverywhere("logs", "a1|a|edited", "b1|a|two", "b2|a|three")

	s.Exec(detach + "UPDATE logs_b SET body = 'apart' WHERE id = 'b1';" + attach)
	s.expectEverywhere("logs", "a1|a|edited", "b1|a|apart", "b2|a|three")

	s.phone.Put("logs", "a1", cells{"body": "again"})
	s.Exec(detach + "DELETE FROM logs_b WHERE id = 'b2'")
	s.expectEverywhere("logs", "a1|a|again")
}

func TestRotatingPartitionsLosesNoEditInThoseThatStay(t *testing.T) {
	s := newScene(t, `
		CREATE TABLE logs (id text PRIMARY KEY, owner text, body text) PARTITION BY LIST (id);
		CREATE TABLE logs_1 PARTITION OF logs FOR VALUES IN ('l1');
		CREATE TABLE logs_2 PARTITION OF logs FOR VALUES IN ('l2');
		INSERT INTO logs VALUES ('l1', 'a', 'one'), ('l2', 'a', 'two')`+private("logs"), "logs")
	s.phone.Put("logs", "l2", cells{"body": "edited"})
	s.Exec("DROP TABLE logs_1; CREATE TABLE logs_3 PARTITION OF logs FOR VALUES IN ('l3')")
	s.expectEverywhere("logs", "l2|a|edited")
}

func TestRewritingATableLosesNoEdit(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "edited"})
	s.Exec("ALTER TABLE notes ALTER body SET NOT NULL")
	s.Exec("VACUUM FULL notes")
	s.expectEverywhere("notes", "n1|a|edited|1", "n2|a|two|2")
}
