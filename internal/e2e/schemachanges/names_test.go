package schemachanges

import "testing"

func TestColumnsThatSwapNamesSwapValuesOnDevices(t *testing.T) {
	s := newScene(t, `
		CREATE TABLE people (id text PRIMARY KEY, owner text, given text, family text);
		INSERT INTO people VALUES ('p1', 'a', 'x', 'y')`+private("people"), "people")
	s.Exec("UPDATE people SET given = 'w'; UPDATE people SET given = 'v'; UPDATE people SET given = 'z'")
	s.sync()
	s.Exec("ALTER TABLE people RENAME given TO spare; ALTER TABLE people RENAME family TO given; ALTER TABLE people RENAME spare TO family")
	s.sync()
	s.expectOnDevices("people", "p1|a|y|z")
	s.phone.Put("people", "p1", cells{"given": "b", "family": "c"})
	s.sync()
	s.Expect("SELECT given, family FROM people", "b|c")
	s.expectOnDevices("people", "p1|a|b|c")
}

func TestAFormerNameGoesToTheColumnThatTakesIt(t *testing.T) {
	s := notesScene(t)
	s.Exec("UPDATE notes SET body = 'x'; UPDATE notes SET body = 'y'; ALTER TABLE notes RENAME body TO legacy")
	s.sync()
	s.Exec("ALTER TABLE notes ADD body text DEFAULT 'new'")
	s.sync()
	s.expectOnDevices("notes", "n1|a|new|1", "n2|a|new|2")
	s.phone.Put("notes", "n1", cells{"body": "edited"})
	s.sync()
	s.Expect("SELECT id, legacy, body FROM notes", "n1|y|edited", "n2|y|new")
	s.expectOnDevices("notes", "n1|a|edited|1", "n2|a|new|2")
}

func TestARetypeOfTheKeyMovesRowsOnDevices(t *testing.T) {
	s := notesScene(t)
	s.Exec("ALTER TABLE notes ALTER id TYPE text USING upper(id)")
	s.Exec("UPDATE notes SET body = 'sql' WHERE id = 'N1'; DELETE FROM notes WHERE id = 'N2'")
	s.expectEverywhere("notes", "N1|a|sql|1")
}

func TestAColumnRenamedTwiceBetweenSyncsKeepsTheWritesBetween(t *testing.T) {
	s := notesScene(t)
	s.Exec("ALTER TABLE notes RENAME body TO draft; UPDATE notes SET draft = 'between' WHERE id = 'n1'")
	s.Exec("ALTER TABLE notes RENAME draft TO content")
	s.expectEverywhere("notes", "n1|a|between|1", "n2|a|two|2")
}

func TestAColumnRenamedAndBackKeepsTheWritesBetween(t *testing.T) {
	s := notesScene(t)
	s.Exec("ALTER TABLE notes RENAME body TO draft; UPDATE notes SET draft = 'between' WHERE id = 'n1'")
	s.Exec("ALTER TABLE notes RENAME draft TO body")
	s.expectEverywhere("notes", "n1|a|between|1", "n2|a|two|2")
}
