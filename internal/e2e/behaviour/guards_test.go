package behaviour

import (
	"fmt"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// These tests prove the guards around the extension's faults. The rules that both engines keep prove some of them again.

// extensionClocks returns all that the extension has recorded about notes.
func extensionClocks(db *testkit.Database) []string {
	return db.Admin.Query("TABLE notes_cloudsync").Lines()
}

func TestDeniedWriteLeavesNoTraceInTheExtensionsClocks(t *testing.T) {
	t.Parallel()
	for name, policy := range map[string]string{
		"hidden row":   "",
		"readable row": "CREATE POLICY everyone ON notes FOR SELECT USING (true)",
	} {
		t.Run(name, func(t *testing.T) {
			db, g := extension.serveNotes(t, alicesNote, policy)
			before := extensionClocks(db)
			for _, change := range []*syncgatev1.Change{
				testkit.WriteAt("notes", "n1", nil, 2, 0),
				testkit.WriteAt("notes", "n1", cells{"body": "taken"}, 1, 1000),
				testkit.WriteAt("notes", "n1", note("b", "taken"), 3, 1),
				testkit.WriteAt("notes", "n1", nil, 3, 0),
			} {
				expectPush(t, newCaller(t, g, bob).push(change), 0, 0, "notes 'n1' DENIED")
				db.Expect("TABLE notes", "n1|a|milk")
				db.Admin.Expect("TABLE notes_cloudsync", before...)
			}
		})
	}
}

func TestInsertThatTheExtensionDropsIsARejection(t *testing.T) {
	db, g := extension.serveNotes(t)
	reply := newCaller(t, g, alice).push(
		testkit.WriteAt("notes", "n1", note("a", "milk"), 1, 1),
		testkit.WriteAt("notes", "n2", note("b", "planted"), 1, 1),
		testkit.WriteAt("notes", "n3", note("a", "jam"), 1, 1))
	expectPush(t, reply, 2, 0, "notes 'n2' DENIED")
	db.Expect("SELECT id FROM notes", "n1", "n3")
	db.Admin.Expect("SELECT count(DISTINCT pk) FROM notes_cloudsync", "2")
	expectKeptRejections(db, "1")
}

func TestMissingGrantOnTheExtensionsObjectsAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	for _, grant := range []string{"INSERT ON notes_cloudsync", "INSERT ON cloudsync_site_id", "USAGE ON cloudsync_site_id_id_seq"} {
		t.Run(grant, func(t *testing.T) {
			db, g := extension.serveNotes(t)
			routes, data := g.StockRoutes(alice, testkit.NewSiteID()), notePayload(g, "n1", "milk")
			db.Admin.Exec("REVOKE " + grant + " FROM authenticated")
			if version, err := routes.Send(data, 1, 1); err == nil {
				t.Fatalf("the push succeeded, and acknowledged version %d", version)
			}
			db.Expect("TABLE notes")
			expectKeptRejections(db, "0")

			db.Admin.Exec("GRANT " + grant + " TO authenticated")
			expectVersion(t, 0)(routes.Status())
			expectVersion(t, 1)(routes.Send(data, 1, 1))
			db.Expect("TABLE notes", "n1|a|milk")
		})
	}
}

func TestSlowPushThroughAnotherReplicaIsNotSkipped(t *testing.T) {
	db, g := extension.serveNotes(t, `
		CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER pause AFTER INSERT ON notes INITIALLY DEFERRED
			FOR EACH ROW WHEN (NEW.id = 'slow') EXECUTE FUNCTION pause()`)
	reader, replica := g.Model(alice, testkit.OverConnect), db.Serve()
	// A backend's first use of the extension locks a row of its settings, which would make the pushes take turns anyway.
	newCaller(t, g, bob).push(testkit.Write("notes", "b1", note("b", "")))
	newCaller(t, replica, bob).push(testkit.Write("notes", "b2", note("b", "")))
	db.Exec("SELECT pg_advisory_lock(7)")
	slow := newCaller(t, g, alice).pushLater(testkit.WriteAt("notes", "slow", note("a", ""), 1, 1))
	db.AwaitLockWaits(1)
	// Unguarded, this push would commit first, and the pull would move the reader's cursor past the slow one.
	prompt := newCaller(t, replica, alice).pushLater(testkit.WriteAt("notes", "prompt", note("a", ""), 1, 1))
	testkit.Eventually(t, "the second push waits or lands", func() bool {
		const progress = `SELECT EXISTS (SELECT FROM notes WHERE id = 'prompt') OR count(*) > 1 FROM pg_stat_activity
			WHERE datname = current_database() AND wait_event_type = 'Lock'`
		return db.Admin.Query(progress)[0][0].Integer() == 1
	})
	reader.Pull()
	db.Exec("SELECT pg_advisory_unlock(7)")
	slow()
	prompt()
	reader.Pull()
	reader.Expect("notes", "slow|a|", "prompt|a|")
}

// newNotes returns the changes that insert this many notes of alice's.
func newNotes(prefix string, count int) (changes []*syncgatev1.Change) {
	for n := range count {
		changes = append(changes, testkit.WriteAt("notes", fmt.Sprint(prefix, n), note("a", "milk"), 1, 1))
	}
	return changes
}

func TestWorkOfAPushOnTheExtensionGrowsInStepWithItsRows(t *testing.T) {
	t.Parallel()
	work := func(rows int) int64 {
		db := testkit.NewExtensionDatabase(t)
		db.Exec(testkit.NotesSchema)
		db.Enable("notes")
		expectPush(t, newCaller(t, db.Serve(), alice).push(newNotes("n", rows)...), int64(rows), 0)
		return rowsRead(db)
	}
	if small, large := work(150), work(600); large > 6*small {
		t.Errorf("150 rows took %d reads, and four times as many took %d", small, large)
	}
}

func TestTableEnabledLaterWorksOnAPooledConnection(t *testing.T) {
	db := extension.notesDatabase(t)
	g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=1"})
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("notes", "n1", note("a", "milk"))
	phone.Sync()

	db.Exec(privateTable("tasks", "id text PRIMARY KEY, owner text") + "INSERT INTO tasks VALUES ('old', 'a')")
	db.Enable("tasks")
	phone.Upgrade()
	phone.Put("tasks", "new", cells{"owner": "a"})
	expectPush(t, phone.Push(), 1, 0)
	testkit.Settle(phone, g.Model(alice, testkit.OverGRPC))
	phone.Expect("tasks", "old|a", "new|a")
}
