package clients

import (
	"errors"
	"os/exec"
	"slices"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const handoverSchema = `
	CREATE TABLE notes (id text PRIMARY KEY, owner text DEFAULT auth.user_id(), body text CHECK (body <> 'bad'), rank integer DEFAULT 3);
	CREATE INDEX ON notes (rank);
	CREATE TABLE points (name text, x float8, data bytea, PRIMARY KEY (name, x));
	CREATE TABLE "wide ""{{name}}""" (id uuid PRIMARY KEY DEFAULT gen_random_uuid());
	DO $$ BEGIN FOR n IN 1..45 LOOP EXECUTE format('ALTER TABLE "wide ""{{name}}""" ADD "it''s %s" text DEFAULT auth.user_id()', n); END LOOP; END $$;
	GRANT ALL ON ALL TABLES IN SCHEMA public TO authenticated;
	INSERT INTO notes (id, body) VALUES ('n1', 'milk'), ('n2', 'tea'), ('n3', 'oats');
	INSERT INTO points VALUES ('it''s', 1 / 3.0, '')`

func newHandoverDevice(t *testing.T, kind clientKind) *device {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(handoverSchema)
	db.Enable("notes", "points", `"wide ""{{name}}"""`)
	// The clients must agree on the form of a subject, too.
	d := newWorld(t, db, testkit.Env{}).newDevice("phone", testkit.NewUser("zoë <z>"), kind)
	testkit.Check(t, d.open())
	return d
}

// handTo kills the device's client, and opens its file with another.
func (d *device) handTo(kind clientKind) {
	d.kill()
	d.kind = kind
	testkit.Check(d.t, d.open())
}

func (d *device) expect(op, sql string, want ...string) {
	d.t.Helper()
	if got := d.must(command{"op": op, "sql": sql}).Lines(); !slices.Equal(got, want) {
		d.t.Errorf("%s %s with %s:\n got %q\nwant %q", op, sql, d.kind.name, got, want)
	}
}

func TestEachClientTakesOverTheOthersFileWithItsUnsentEdits(t *testing.T) {
	t.Parallel()
	for _, pair := range [][2]clientKind{{nodeClient, goClient}, {goClient, nodeClient}} {
		first, second := pair[0], pair[1]
		t.Run(first.name+" to "+second.name, func(t *testing.T) {
			d := newHandoverDevice(t, first)
			failedSync := func() {
				if _, err := d.try(command{"op": "sync"}); err == nil {
					t.Fatal("the sync should have failed")
				}
			}
			d.network.change(func() { d.network.mode = "down" })
			d.expect("sql", "INSERT INTO notes (id, body) VALUES ('n0', 'before any sync')")
			failedSync()
			d.network.change(func() { d.network.mode = "up" })
			const layout = "SELECT sql FROM sqlite_master UNION ALL SELECT schema_version FROM pragma_schema_version"
			before := d.must(command{"op": "query", "sql": layout}).Lines()
			d.handTo(second)
			// The second finds nothing to migrate.
			d.expect("query", layout, before...)
			d.expect("sync", "")

			// It leaves a conflict, a refused row, an upload that has landed unanswered, and edits on top of that.
			d.db.Exec("UPDATE notes SET body = 'zzz' WHERE id = 'n3'")
			d.expect("sql", "UPDATE notes SET body = iif(id = 'n1', 'bad', 'aaa') WHERE id IN ('n1', 'n3')")
			d.expect("sync", "")
			d.expect("sql", "INSERT INTO notes (id, body) VALUES ('n4', 'zzz'); UPDATE points SET data = x'00'")
			d.network.change(func() { d.network.faults = []string{"lose-reply"} })
			failedSync()
			d.expect("sql", "UPDATE notes SET body = 'aaa' WHERE id = 'n4'; DELETE FROM notes WHERE id = 'n2'; INSERT INTO points VALUES ('b', 2.5, NULL)")

			d.handTo(first)
			d.expect("rejections", "", "notes|n1|constraint|waits|body=bad")
			d.expect("sync", "")
			d.expect("conflicts", "", "notes|n3|body|aaa|zzz|remote")
			d.expect("dismiss", "", "body=bad")
			d.expect("sync", "")
			testkit.Check(t, d.differences())
			d.db.Expect("SELECT id, body, rank FROM notes", "n0|before any sync|3", "n1|milk|3", "n3|zzz|3", "n4|aaa|3")
			d.db.Expect("SELECT name, data FROM points", "b|NULL", "it's|x'00'")
			if starts := d.network.traffic("starts-over").Lines(); starts[0] != "0" {
				t.Errorf("the device has started over %s times", starts[0])
			}
		})
	}
}

// Releases of SQLite differ in the digits that quote() gives a real, and so in how the triggers write a key that has one.
func TestAWriteByAnotherReleaseOfSQLiteIsSettled(t *testing.T) {
	t.Parallel()
	for _, kind := range []clientKind{nodeClient, goClient} {
		t.Run(kind.name, func(t *testing.T) {
			d := newHandoverDevice(t, kind)
			d.expect("sync", "")
			// The second statement makes sure of another spelling, whichever release the shell is.
			const write = `UPDATE points SET data = x'01'; UPDATE syncgate_unsent SET key = '''it''''s'',3.333333333333333148296e-01'`
			runShell(t, d.file, write)
			d.expect("sql", "UPDATE points SET data = x'02'")
			d.expect("sync", "")
			d.expect("status", "", "synced|0")
			d.expect("conflicts", "")
			d.db.Expect("SELECT data FROM points", "x'02'")
		})
	}
}

func TestAClientNeverSyncsAFileThatWasSetUpAnewUnderIt(t *testing.T) {
	t.Parallel()
	for _, kind := range []clientKind{nodeClient, goClient} {
		t.Run(kind.name, func(t *testing.T) {
			d := newHandoverDevice(t, kind)
			d.expect("sync", "")
			next := d.newDevice("next", testkit.NewUser("bob"), goClient)
			testkit.Check(t, next.open())
			next.expect("sql", "INSERT INTO notes (id, body) VALUES ('b1', 'secret')")
			next.close()
			// The shell replaces all pages in one transaction, so the first client never sees an empty file.
			runShell(t, d.file, ".restore '"+next.file+"'")
			_, err := d.try(command{"op": "sync"})
			if failure, _ := errors.AsType[*clientError](err); failure == nil || failure.Code != "closed" {
				t.Errorf("got %v, want the error closed", err)
			}
			d.db.Expect("SELECT id FROM notes WHERE body = 'secret'")
		})
	}
}

func runShell(t *testing.T, file, script string) {
	t.Helper()
	if output, err := exec.Command(testkit.FindProgram(t, "sqlite3"), "-cmd", ".timeout 30000", file, script).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
}
