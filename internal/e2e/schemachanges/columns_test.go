package schemachanges

import "testing"

func TestOldAppsKeepSyncingWhenAColumnIsAdded(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.phone.Put("notes", "n3", cells{"owner": "a", "body": "three"})
	s.Exec("ALTER TABLE notes ADD color text NOT NULL DEFAULT 'red'")
	s.Exec("UPDATE notes SET color = 'blue', stars = 5 WHERE id = 'n2'")
	s.sync()
	s.Expect("SELECT * FROM notes", "n1|a|offline|1|red", "n2|a|two|5|blue", "n3|a|three|NULL|red")
	s.expectOnDevices("notes", "n1|a|offline|1", "n2|a|two|5", "n3|a|three|NULL")
	expectRejections(s.Database)
}

func TestAWriteToADroppedColumnIsKeptAndTheRestLands(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline", "stars": 9})
	s.Exec("ALTER TABLE notes DROP stars")
	s.Exec("UPDATE notes SET body = 'sql' WHERE id = 'n2'")
	s.sync()
	s.Expect("SELECT * FROM notes", "n1|a|offline", "n2|a|sql")
	s.laptop.Expect("notes", "n1|a|offline|1", "n2|a|sql|2")
	expectRejections(s.Database, "notes|unknown_column|0")

	s.phone.Put("notes", "n1", cells{"body": "again"})
	s.phone.Put("notes", "n3", cells{"owner": "a", "body": "three"})
	s.sync()
	s.Expect("SELECT * FROM notes", "n1|a|again", "n2|a|sql", "n3|a|three")
	s.expectNewDeviceInSync()
}

func TestARenamedColumnSyncsUnderEachOfItsNames(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("UPDATE notes SET body = 'before' WHERE id = 'n2'; ALTER TABLE notes RENAME body TO content")
	s.Exec("INSERT INTO notes VALUES ('n3', 'a', 'three', 3)")
	s.expectEverywhere("notes", "n1|a|offline|1", "n2|a|before|2", "n3|a|three|3")

	s.Exec("ALTER TABLE notes RENAME content TO words; UPDATE notes SET words = 'after' WHERE id = 'n2'")
	s.phone.Put("notes", "n3", cells{"body": "still body"})
	s.expectEverywhere("notes", "n1|a|offline|1", "n2|a|after|2", "n3|a|still body|3")
	expectRejections(s.Database)
}

func TestARenamedKeyColumnSyncs(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes RENAME id TO note_id; DELETE FROM notes WHERE note_id = 'n2'")
	s.expectEverywhere("notes", "n1|a|offline|1")
}

func TestARetypeReachesDevicesAndSparesEditsOfOtherColumns(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes ALTER stars TYPE bigint USING stars * 100")
	s.Exec("INSERT INTO notes VALUES ('n3', 'a', 'three', 300)")
	s.expectEverywhere("notes", "n1|a|offline|100", "n2|a|two|200", "n3|a|three|300")

	s.Exec("ALTER TABLE notes ALTER stars TYPE bigint USING stars / 10")
	s.expectEverywhere("notes", "n1|a|offline|10", "n2|a|two|20", "n3|a|three|30")
	s.phone.Put("notes", "n2", cells{"stars": 0})
	s.expectEverywhere("notes", "n1|a|offline|10", "n2|a|two|0", "n3|a|three|30")
}

// The offline values sort below the stored ones, so they would lose a tie.
func TestARetypeThatChangesNoValueLosesNoEdit(t *testing.T) {
	for name, change := range map[string]string{
		"integer to bigint": "stars TYPE bigint",
		"text to varchar":   "body TYPE varchar",
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			s.phone.Put("notes", "n1", cells{"body": "edited", "stars": 0})
			s.Exec("ALTER TABLE notes ALTER " + change)
			s.expectEverywhere("notes", "n1|a|edited|0", "n2|a|two|2")
		})
	}
}

func TestAnEditThatTheNewTypeCannotHoldIsKept(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "words"})
	s.phone.Put("notes", "n2", cells{"stars": 7})
	s.Exec("ALTER TABLE notes ALTER body TYPE integer USING length(body)")
	s.sync()
	s.Expect("SELECT * FROM notes", "n1|a|3|1", "n2|a|3|7")
	s.Expect("SELECT lower(reason) FROM syncgate.rejections", "invalid_value")
	s.laptop.ExpectInSync()
}

func TestAColumnReplacedByACopy(t *testing.T) {
	steps := []string{
		"ALTER TABLE notes ADD score bigint",
		"UPDATE notes SET score = stars * 10",
		"ALTER TABLE notes DROP stars",
		"ALTER TABLE notes RENAME score TO stars",
	}
	for name, syncBetween := range map[string]bool{"at once": false, "step by step": true} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			s.Exec("UPDATE notes SET stars = 7; UPDATE notes SET stars = 8; UPDATE notes SET stars = 90 WHERE id = 'n1'")
			s.sync()
			s.phone.Put("notes", "n1", cells{"body": "offline"})
			for _, step := range steps {
				s.Exec(step)
				if syncBetween {
					s.laptop.Sync()
				}
			}
			s.expectEverywhere("notes", "n1|a|offline|900", "n2|a|two|80")
			s.phone.Put("notes", "n1", cells{"stars": 0})
			s.Exec("UPDATE notes SET stars = 1 WHERE id = 'n2'")
			s.expectEverywhere("notes", "n1|a|offline|0", "n2|a|two|1")
		})
	}
}

func TestAColumnDroppedAndAddedAgainLosesItsValuesOnDevices(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"body": "offline"})
	s.Exec("ALTER TABLE notes DROP stars, ADD stars integer DEFAULT 0")
	s.expectEverywhere("notes", "n1|a|offline|0", "n2|a|two|0")
}

func TestARenamedEnumLabelReachesDevices(t *testing.T) {
	s := newScene(t, `
		CREATE TYPE stage AS ENUM ('todo', 'done');
		CREATE TABLE cards (id text PRIMARY KEY, owner text, body text, stage stage);
		INSERT INTO cards VALUES ('c1', 'a', 'one', 'todo'), ('c2', 'a', 'two', 'done')`+private("cards"), "cards")
	s.phone.Put("cards", "c1", cells{"body": "offline"})
	s.Exec("ALTER TYPE stage RENAME VALUE 'todo' TO 'open'")
	s.Exec("INSERT INTO cards VALUES ('c3', 'a', 'three', 'open')")
	s.expectEverywhere("cards", "c1|a|offline|open", "c2|a|two|done", "c3|a|three|open")

	s.phone.Put("cards", "c1", cells{"stage": "done"})
	s.Exec("ALTER TYPE stage ADD VALUE 'parked'")
	s.expectEverywhere("cards", "c1|a|offline|done", "c2|a|two|done", "c3|a|three|open")
}

func TestARolledBackMigrationChangesNothing(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"stars": 0})
	s.Exec("BEGIN; ALTER TABLE notes ALTER stars TYPE text; UPDATE notes SET stars = 'many'; ROLLBACK")
	s.expectEverywhere("notes", "n1|a|one|0", "n2|a|two|2")
}

func TestAnEditInFlightLandsUnconverted(t *testing.T) {
	s := notesScene(t)
	s.phone.Put("notes", "n1", cells{"stars": 4})
	s.Exec("ALTER TABLE notes ALTER stars TYPE bigint USING stars * 100")
	s.expectEverywhere("notes", "n1|a|one|4", "n2|a|two|200")
}
