package schemachanges

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var (
	//go:embed testdata/tracker.sql
	trackerScript string
	//go:embed testdata/tracker_device.sql
	trackerDeviceScript string
)

// app is a real client, and the server's name for each column that it knows by another.
type app struct {
	*testkit.StockClient
	serverNames map[string]string
}

// expectSame compares each column of each table that the app has with what its user may select.
func (a app) expectSame(t *testing.T) {
	t.Helper()
	const instant = `regexp_replace(to_char(updated_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US'), '\D|0', '', 'g')`
	const digits = `replace(replace(replace(replace(replace(replace(replace(replace(
		updated_at, '-', ''), ':', ''), 'T', ''), ' ', ''), '.', ''), 'Z', ''), '+', ''), '0', '')`
	for _, table := range a.Exec("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB '*cloudsync*' AND name NOT GLOB '_sqlite*'").Lines() {
		var here, there []string
		for _, column := range a.Exec("SELECT name FROM pragma_table_info(?)", table).Lines() {
			local, remote := column, column
			if name, renamed := a.serverNames[table+"."+column]; renamed {
				remote = name
			} else if column == "updated_at" {
				// Spelling is not at stake here, so instants are compared by their digits.
				local, remote = digits, instant
			}
			here, there = append(here, local), append(there, remote)
		}
		got := a.Exec(fmt.Sprintf("SELECT %s FROM %s", strings.Join(here, ", "), table)).Lines()
		want := a.Gateway.DB.QueryAs(a.User, fmt.Sprintf("SELECT %s FROM %s", strings.Join(there, ", "), table)).Lines()
		if !slices.Equal(got, want) {
			t.Fatalf("%s on %s:\n got %q\nwant %q", table, a, got, want)
		}
	}
	if broken := a.Exec("PRAGMA foreign_key_check"); len(broken) > 0 {
		t.Fatalf("%s has orphans: %q", a, broken.Lines())
	}
}

func settle(t *testing.T, apps ...app) {
	t.Helper()
	for _, a := range slices.Concat(apps, apps) {
		a.Sync()
	}
	for _, a := range apps {
		a.expectSame(t)
	}
}

func TestATrackerSyncsThroughTwoMigrationsWithOneDeviceLeftBehind(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(trackerScript)
	db.Enable("teams", "members", "projects", "labels", "tasks", "task_labels", "comments")
	g := db.Serve()
	install := func(user testkit.User) app { return app{g.StockClient(user, trackerDeviceScript), map[string]string{}} }
	lead, mate, old := install(alice), install(bob), install(bob)
	settle(t, lead, mate, old)
	lead.Exec(`
		INSERT INTO projects (id, team, name) VALUES ('p1', 'red', 'Launch');
		INSERT INTO labels VALUES ('bug', 'red', 'Bug');
		INSERT INTO tasks (id, project, title, estimate) VALUES ('t1', 'p1', 'plan', 1), ('t2', 'p1', 'build', 2), ('t3', 'p1', 'ship', 3);
		INSERT INTO task_labels VALUES ('t1', 'bug'), ('t3', 'bug');
		INSERT INTO comments (id, task, body) VALUES ('c1', 't1', 'first'), ('c2', 't3', 'doomed')`)
	settle(t, lead, mate, old)

	t.Log("the first migration adds a column and a table")
	old.Exec("UPDATE tasks SET title = 'a plan' WHERE id = 't1'; INSERT INTO tasks (id, project, title) VALUES ('t4', 'p1', 'rest')")
	mate.Exec("UPDATE tasks SET done = 1 WHERE id = 't2'")
	db.Exec(`
		ALTER TABLE tasks ADD priority integer NOT NULL DEFAULT 3;
		UPDATE tasks SET priority = 1 WHERE id = 't1';
		CREATE TABLE links (id text PRIMARY KEY, task text NOT NULL REFERENCES tasks ON DELETE CASCADE, url text);
		ALTER TABLE links ENABLE ROW LEVEL SECURITY;
		CREATE POLICY team ON links USING (task = ANY (ARRAY(SELECT id FROM tasks)));
		GRANT SELECT, INSERT, UPDATE, DELETE ON links TO authenticated;
		INSERT INTO links VALUES ('k1', 't1', '/plan')`)
	db.Enable("links")
	settle(t, lead, old)
	for _, a := range []app{lead, mate} {
		alter(a.StockClient, "tasks", "ALTER TABLE tasks ADD priority INTEGER DEFAULT 9")
		a.Exec("CREATE TABLE links (id TEXT PRIMARY KEY NOT NULL, task TEXT REFERENCES tasks, url TEXT); SELECT cloudsync_init('links')")
	}
	lead.Exec("INSERT INTO links VALUES ('k2', 't2', '/build')")
	settle(t, lead, mate, old)
	db.Expect("SELECT id, title, done, priority FROM tasks WHERE project = 'p1'",
		"t1|a plan|0|1", "t2|build|1|3", "t3|ship|0|3", "t4|rest|0|3")

	t.Log("the second renames one column and retypes another")
	old.Exec("UPDATE comments SET body = 'edited' WHERE id = 'c1'; INSERT INTO comments (id, task, body) VALUES ('c3', 't2', 'late')")
	mate.Exec("UPDATE tasks SET priority = 2 WHERE id = 't2'; UPDATE comments SET body = 'by mate' WHERE id = 'c2'")
	db.Exec(`
		ALTER TABLE comments RENAME body TO message;
		ALTER TABLE tasks ALTER estimate TYPE bigint USING estimate * 60;
		INSERT INTO comments VALUES ('c4', 't1', 'from SQL')`)
	old.serverNames["comments.body"] = "message"
	mate.Sync()
	for _, a := range []app{lead, mate} {
		alter(a.StockClient, "comments", "ALTER TABLE comments RENAME body TO message")
	}
	settle(t, lead, mate, old)
	db.Expect("SELECT id, message FROM comments", "c1|edited", "c2|by mate", "c3|late", "c4|from SQL")

	t.Log("both releases go on working together")
	lead.Exec("UPDATE comments SET message = 'answered' WHERE id = 'c3'; DELETE FROM tasks WHERE id = 't3'")
	old.Exec("UPDATE comments SET body = 'again' WHERE id = 'c1'")
	db.Exec("INSERT INTO members VALUES ('blue', 'b'); DELETE FROM members WHERE (team, person) = ('blue', 'a')")
	settle(t, lead, mate, old)
	db.Expect("SELECT id, message FROM comments", "c1|again", "c3|answered", "c4|from SQL")
	db.Expect("SELECT id, estimate, priority FROM tasks", "s1|60|3", "t1|60|1", "t2|120|2", "t4|NULL|3")
	expectRejections(db)
}
