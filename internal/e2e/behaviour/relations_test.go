package behaviour

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// serveTables serves private tables, each given as its name and then its columns beside id and owner.
func serveTables(t *testing.T, after string, tables ...string) (*testkit.Database, *testkit.Gateway) {
	db, g := builtin.serveNotes(t)
	for i := 0; i < len(tables); i += 2 {
		db.Exec(privateTable(tables[i], "id text PRIMARY KEY, owner text, "+tables[i+1]))
	}
	db.Exec(after)
	for i := 0; i < len(tables); i += 2 {
		db.Enable(tables[i])
	}
	return db, g
}

func owned(pairs ...any) cells {
	values := cells{"owner": "a"}
	for i := 0; i < len(pairs); i += 2 {
		values[pairs[i].(string)] = pairs[i+1]
	}
	return values
}

const withForeignKeys = `PRAGMA foreign_keys = ON;
	CREATE TABLE notes (id TEXT PRIMARY KEY NOT NULL, owner TEXT, body TEXT);
	CREATE TABLE tasks (id TEXT PRIMARY KEY NOT NULL, owner TEXT, note TEXT REFERENCES notes, above TEXT REFERENCES tasks, pad TEXT);
	SELECT cloudsync_init('notes'); SELECT cloudsync_init('tasks')`

const taskColumns = "note text REFERENCES notes ON DELETE CASCADE, above text REFERENCES tasks ON DELETE CASCADE, pad text"

func TestRowsLandInAnyOrderAndOnlyATrueOrphanIsReported(t *testing.T) {
	db, g := serveTables(t, "", "tasks", taskColumns)
	phone := g.Model(alice, testkit.OverConnect)
	for n := range 300 {
		phone.Put("tasks", fmt.Sprint("t", n), owned("note", "n1", "above", fmt.Sprint("t", min(n+1, 299))))
	}
	phone.Put("tasks", "orphan", owned("note", "nowhere"))
	phone.Put("notes", "n1", note("a", ""))
	expectPush(t, phone.Push(), 301, 0, "tasks 'orphan' CONSTRAINT")
	db.Expect("SELECT count(*) FROM tasks", "300")
}

func TestDeviceWithForeignKeysLosesNothingAcrossPagesAndCycles(t *testing.T) {
	// Each row refers to a younger one, and together they take several pages.
	db, g := serveTables(t, `
		INSERT INTO notes VALUES ('n1', 'a', '');
		INSERT INTO tasks SELECT n, 'a', 'n1', least(n + 1, 50), repeat('x', 100000) FROM generate_series(1, 50) n;
		INSERT INTO tasks VALUES ('ping', 'a', NULL, 'pong'), ('pong', 'a', NULL, 'ping')`, "tasks", taskColumns)
	phone := g.StockClient(alice, withForeignKeys)
	testkit.Check(t, phone.TrySync())
	db.Exec("INSERT INTO notes VALUES ('late', 'a', ''); UPDATE tasks SET note = 'late' WHERE id IN ('1', '50')")
	testkit.Settle(phone)
	db.Exec("DELETE FROM notes")
	testkit.Settle(phone)
	db.Exec("DELETE FROM tasks")
	testkit.Settle(phone)
}

func TestDeferredConstraintRefusesOnlyTheRowsThatBreakIt(t *testing.T) {
	db, g := serveTables(t, "ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs INITIALLY DEFERRED",
		"hens", "egg text NOT NULL", "eggs", "hen text NOT NULL REFERENCES hens INITIALLY DEFERRED")
	reply := newCaller(t, g, alice).push(
		testkit.Write("hens", "h", owned("egg", "e")), testkit.Write("eggs", "e", owned("hen", "h")),
		testkit.Write("eggs", "orphan", owned("hen", "nowhere")))
	expectPush(t, reply, 2, 0, "eggs 'orphan' CONSTRAINT")
	db.Expect("SELECT hens.id, eggs.id FROM hens, eggs", "h|e")
}

func TestLoserOfAUniqueConflictIsToldAndKeepsSyncing(t *testing.T) {
	db, g := serveTables(t, "", "people", "email text UNIQUE")
	phone, laptop := g.Model(alice, testkit.OverConnect), g.Model(alice, testkit.OverConnect)
	phone.Put("people", "p1", owned("email", "a@example.com"))
	laptop.Put("people", "p2", owned("email", "a@example.com"))
	laptop.Put("notes", "n1", note("a", "milk"))
	phone.Sync()
	expectPush(t, laptop.Push(), 1, 0, "people 'p2' CONSTRAINT")
	laptop.Put("people", "p2", cells{"email": "b@example.com"})
	testkit.Settle(phone, laptop)
	db.Expect("SELECT email FROM people", "a@example.com", "b@example.com")
}

func TestCascadeFromAPushedDeleteReachesEveryDevice(t *testing.T) {
	_, g := serveTables(t, alicesNote+"; INSERT INTO tasks VALUES ('t1', 'a', 'n1'), ('t2', 'a', NULL); UPDATE tasks SET above = 't1' WHERE id = 't2'",
		"tasks", taskColumns)
	phone, laptop := g.Model(alice, testkit.OverConnect), g.StockClient(alice, withForeignKeys)
	testkit.Settle(phone, laptop)
	phone.Delete("notes", "n1")
	testkit.Settle(phone, laptop)
	laptop.Expect("tasks")
}

func TestUniqueValueMayMoveToANewRowOnADeviceThatEnforcesIt(t *testing.T) {
	db, g := serveTables(t, alicesNote, "tasks", taskColumns)
	phone := g.StockClient(alice, withForeignKeys, "CREATE UNIQUE INDEX one_body ON notes (body)")
	phone.Sync()
	db.Exec("DELETE FROM notes; INSERT INTO notes VALUES ('n2', 'a', 'milk')")
	testkit.Settle(phone)
}

func TestCascadeOnADeviceThatLosesAParentDeletesNothingOnTheServer(t *testing.T) {
	db, g := serveTables(t, alicesNote+"; INSERT INTO tasks VALUES ('t1', 'a', 'n1')", "tasks", taskColumns)
	phone := g.StockClient(alice, "PRAGMA foreign_keys = ON", `
		CREATE TABLE notes (id TEXT PRIMARY KEY NOT NULL, owner TEXT, body TEXT);
		CREATE TABLE tasks (id TEXT PRIMARY KEY NOT NULL, owner TEXT, note TEXT REFERENCES notes ON DELETE CASCADE, above TEXT, pad TEXT);
		SELECT cloudsync_init('notes'); SELECT cloudsync_init('tasks')`)
	phone.Sync()
	db.Exec("UPDATE notes SET owner = 'b'")
	phone.Sync()
	phone.Sync()
	db.Expect("SELECT id FROM tasks", "t1")
}

func TestChildThatADeviceDroppedForWantOfItsParentFollowsIt(t *testing.T) {
	db, g := serveTables(t, `INSERT INTO notes VALUES ('n1', 'b', '');
		INSERT INTO tasks VALUES ('t1', 'a', 'n1', NULL), ('t2', 'a', NULL, 't1')`, "tasks", taskColumns)
	phone := g.StockClient(alice, withForeignKeys)
	phone.Sync()
	phone.Expect("tasks")
	db.Exec("UPDATE notes SET owner = 'a'")
	testkit.Settle(phone)
}

func TestChangingTheCaseOfAKeyNeverDeletesItsRow(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, citextKeys("notes"))
		phone := g.Model(alice, testkit.OverConnect)
		phone.Put("notes", "rome", note("a", "kept"))
		phone.Sync()
		phone.Delete("notes", "rome")
		phone.Put("notes", "Rome", note("a", "kept"))
		reply := phone.Push()
		db.Expect("SELECT body FROM notes", "kept")
		if e.name == "extension" {
			expectPush(t, reply, 0, 0, "notes 'Rome' INVALID_VALUE", "notes 'rome' CONSTRAINT")
			return
		}
		testkit.Settle(phone)
		phone.Expect("notes", "Rome|a|kept")
	})
}
