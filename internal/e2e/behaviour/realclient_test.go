package behaviour

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// syncLosingReply syncs once and loses the nth reply, if there are that many.
func syncLosingReply(client *testkit.StockClient, n int) (lost bool) {
	client.LoseReply = func(_, _ string) bool {
		n--
		return n == 0
	}
	_ = client.TrySync() // The client reports some lost replies and passes over others.
	client.LoseReply = nil
	return n <= 0
}

// convergeOnThreeDevices has two devices of alice's insert, edit at once, delete and re-insert, while bob's looks on.
func convergeOnThreeDevices(db *testkit.Database, phone, laptop, stranger testkit.Device) {
	expect := func(rows ...string) {
		testkit.Settle(phone, laptop, stranger)
		db.Expect("TABLE notes", rows...)
		stranger.Expect("notes")
	}
	phone.Put("notes", "n1", note("a", "milk"))
	laptop.Put("notes", "n2", note("a", "eggs"))
	expect("n1|a|milk|NULL", "n2|a|eggs|NULL")

	// Edits to different columns both last. In one column, the greater value breaks the tie.
	phone.Put("notes", "n1", cells{"body": "oat milk"})
	laptop.Put("notes", "n1", cells{"stars": 5})
	phone.Put("notes", "n2", cells{"body": "twelve eggs"})
	laptop.Put("notes", "n2", cells{"body": "six eggs"})
	expect("n1|a|oat milk|5", "n2|a|twelve eggs|NULL")

	phone.Put("notes", "n1", cells{"body": "a delete beats an edit"})
	laptop.Delete("notes", "n1")
	expect("n2|a|twelve eggs|NULL")

	phone.Put("notes", "n1", note("a", "bread"))
	laptop.Delete("notes", "n2")
	laptop.Put("notes", "n2", note("a", "jam"))
	expect("n1|a|bread|NULL", "n2|a|jam|NULL")
}

func TestRealClientsConvergeThroughTheBuiltProgram(t *testing.T) {
	t.Parallel()
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	testkit.NewDatabase(t) // Roles belong to the cluster, and this gives the gateway's login its password.
	db.Run("migrate", "--bootstrap")
	db.Exec(testkit.NotesSchema + starsColumn)
	db.Run("tables", "enable", "notes")
	program := db.ServeProgram()

	stranger := program.StockClient(bob)
	convergeOnThreeDevices(db, program.StockClient(alice), program.StockClient(alice), stranger)
	if known := stranger.Exec("SELECT tbl, col_name FROM cloudsync_changes"); len(known) > 0 {
		t.Errorf("the other user's device knows of %q", known.Lines())
	}
	program.Stop()
}

func TestGeneratedClientsConverge(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t, starsColumn)
		stranger := g.Model(bob, transport)
		convergeOnThreeDevices(db, g.Model(alice, transport), g.Model(alice, transport), stranger)
		expectNothing(t, "the other user", stranger.Received)
	})
}

func TestRealClientSurvivesTheLossOfAnyOneReply(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		client := g.StockClient(alice)
		for n, lost := 1, true; lost; n++ {
			client.Put("notes", strings.Repeat("d", n), note("a", "from the device"))
			db.Exec("INSERT INTO notes VALUES (repeat('s', $1), 'a', 'from SQL')", n)
			lost = syncLosingReply(client, n)
			testkit.Settle(client)
			if got := len(client.Rows("notes")); got != 2*n {
				t.Fatalf("after losing reply %d there are %d rows, want %d", n, got, 2*n)
			}
		}
	})
}

func TestRealClientMayResetItsCheckpoints(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		client := g.StockClient(alice)
		client.Put("notes", "kept", note("a", "old"))
		client.Put("notes", "deleted", note("a", "old"))
		client.Sync()
		db.Exec("UPDATE notes SET body = 'new'; DELETE FROM notes WHERE id = 'deleted'")
		client.Exec("SELECT cloudsync_network_reset_sync_version()")
		testkit.Settle(client)
		client.Expect("notes", "kept|a|new")
	})
}

func TestPushIsJudgedByItsNamesAndNotByItsSchemaHash(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		client := g.StockClient(alice, `
			CREATE TABLE Notes (id TEXT PRIMARY KEY NOT NULL, Body BLOB, OWNER TEXT);
			CREATE TABLE unused (id TEXT PRIMARY KEY NOT NULL, n INTEGER);
			SELECT cloudsync_init('Notes'), cloudsync_init('unused')`)
		client.Exec("INSERT INTO Notes VALUES ('n1', 'milk', 'a')")
		db.Exec("INSERT INTO notes VALUES ('n2', 'a', 'eggs')")
		client.Sync()
		db.Expect("TABLE notes", "n1|a|milk", "n2|a|eggs")
		client.Expect("Notes", "n1|milk|a", "n2|eggs|a")
	})
}

func TestOldAppKeepsSyncingPastTablesAndColumnsThatItLacks(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		client := g.StockClient(alice)
		client.Put("notes", "n1", note("a", "milk"))
		client.Sync()
		db.Exec("ALTER TABLE notes ADD zone text;" + privateTable("zebras", "id text PRIMARY KEY, owner text"))
		db.Enable("zebras")
		for _, body := range []string{"first", "second"} {
			db.Exec("UPDATE notes SET body = $1, zone = $1", body)
			db.Exec("INSERT INTO zebras VALUES ($1, 'a')", body)
			client.Sync()
			client.Expect("notes", "n1|a|"+body)
		}
	})
}

func TestRealClientWithForeignKeysGetsParentsBeforeChildren(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, privateTable("comments", "id text PRIMARY KEY, owner text, note text REFERENCES notes"))
		db.Enable("comments")
		writer, reader := g.Model(alice, testkit.OverStockRoutes), g.StockClient(alice, `
			PRAGMA foreign_keys = ON;
			CREATE TABLE notes (id TEXT PRIMARY KEY NOT NULL, owner TEXT, body TEXT);
			CREATE TABLE comments (id TEXT PRIMARY KEY NOT NULL, owner TEXT, note TEXT REFERENCES notes);
			SELECT cloudsync_init('notes'), cloudsync_init('comments')`)
		writer.Put("comments", "c1", cells{"owner": "a", "note": "n1"})
		writer.Put("notes", "n1", note("a", "milk"))
		testkit.Settle(writer, reader)
		reader.Expect("comments", "c1|a|n1")

		writer.Delete("notes", "n1")
		writer.Delete("comments", "c1")
		testkit.Settle(writer, reader)
		reader.Expect("notes")
	})
}

func TestRealClientKeepsItsChangesWhileItsTokenIsRefused(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		client := g.StockClient(alice)
		client.Put("notes", "n1", note("a", "milk"))
		client.User.Claims = map[string]any{"exp": 1}
		if err := client.TrySync(); err == nil || !strings.Contains(err.Error(), "expired") {
			t.Fatalf("got the error %v, want one that says that the token has expired", err)
		}
		db.Expect("TABLE notes")
		client.User = alice
		client.Sync()
		db.Expect("TABLE notes", "n1|a|milk")
	})
}
