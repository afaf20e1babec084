package behaviour

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const keptRejections = "SELECT table_name, reason, will_retry FROM syncgate.rejections"

func TestParentsDeleteWaitsForAChildThatFailedToMoveAway(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, "ALTER TABLE notes ADD CHECK (body <> 'bad')",
			privateTable("tasks", "id text PRIMARY KEY, owner text, note text REFERENCES notes ON DELETE CASCADE"),
			"INSERT INTO notes VALUES ('old', 'a', ''); INSERT INTO tasks VALUES ('t', 'a', 'old')")
		db.Enable("tasks")
		phone := g.Model(alice, testkit.OverConnect)
		phone.Sync()
		phone.Put("notes", "new", note("a", "bad"))
		phone.Put("tasks", "t", cells{"note": "new"})
		phone.Delete("notes", "old")
		expectPush(t, phone.Push(), 0, 0, "notes 'new' CONSTRAINT", "notes 'old' CONSTRAINT", "tasks 't' CONSTRAINT")
		phone.Put("notes", "new", cells{"body": "good"})
		testkit.Settle(phone)
		db.Expect("TABLE tasks", "t|a|new")
		db.Expect("TABLE notes", "new|a|good")
		db.Expect(keptRejections)
	})
}

func TestOldAppsFirstInsertMayReuseADeletedKey(t *testing.T) {
	db, g := builtin.serveNotes(t, alicesNote)
	db.Exec("DELETE FROM notes")
	reply := newCaller(t, g, bob).push(testkit.WriteAt("notes", "n1", cells{"owner": "b"}, 1, 1))
	expectPush(t, reply, 1, 0)
	db.Expect("TABLE notes", "n1|b|NULL")
}

func TestWaitingChangeWithoutClocksYieldsToWhatCameAfterIt(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		t.Parallel()
		for name, c := range map[string]struct{ later, want string }{
			"newer writes": {"UPDATE notes SET body = 'x' WHERE id = 'n1'; UPDATE notes SET body = 'newer' WHERE id = 'n1'", "n1|a|newer"},
			"a new life":   {"DELETE FROM notes WHERE id = 'n1'; INSERT INTO notes VALUES ('n1', 'a', 'anew')", "n1|a|anew"},
			"a delete":     {"DELETE FROM notes WHERE id = 'n1'", ""},
		} {
			t.Run(name, func(t *testing.T) {
				db, g := e.serveNotes(t, alicesNote, "ALTER TABLE notes ADD CONSTRAINT fit CHECK (body <> 'too soon')")
				app := newCaller(t, g, alice)
				expectPush(t, app.push(testkit.Write("notes", "n1", note("a", "too soon"))), 0, 0, "notes 'n1' CONSTRAINT")
				db.Exec(c.later + "; ALTER TABLE notes DROP CONSTRAINT fit")
				expectPush(t, app.push(testkit.Write("notes", "n2", note("a", ""))), 1, 0)
				db.Expect("SELECT coalesce((SELECT concat_ws('|', id, owner, body) FROM notes WHERE id = 'n1'), '')", c.want)
				db.Expect(keptRejections, "notes|constraint|0")
			})
		}
	})
}

func TestWaitingDeleteWithoutClocksSparesARowMadeAnew(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote, "CREATE TABLE pins (note text REFERENCES notes); INSERT INTO pins VALUES ('n1')")
		app := newCaller(t, g, alice)
		expectPush(t, app.push(testkit.Delete("notes", "n1")), 0, 0, "notes 'n1' CONSTRAINT")
		db.Exec("DELETE FROM pins; DELETE FROM notes; INSERT INTO notes VALUES ('n1', 'a', 'anew')")
		app.push(testkit.Write("notes", "n2", note("a", "")))
		db.Expect("TABLE notes", "n1|a|anew", "n2|a|")
	})
}

func TestDeleteCancelsAWaitingRowOfAnUnknownTable(t *testing.T) {
	_, g := builtin.serveNotes(t)
	app := newCaller(t, g, alice)
	expectPush(t, app.push(testkit.Write("later", "k", cells{"body": "x"})), 0, 0, "later 'k' UNKNOWN_TABLE")
	expectPush(t, app.push(testkit.Delete("later", "k")), 0, 0)
	app.push(testkit.Write("notes", "n1", note("a", "")))
	if listed := listRejections(t, g, alice, app.site); len(listed) > 0 {
		t.Fatalf("still listed: %v", listed)
	}
}
