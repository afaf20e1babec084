package cost

import (
	"fmt"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func expectReads(t *testing.T, reads testkit.ReadCounter, what string, limit int64, requests func()) {
	t.Helper()
	read := reads.During(requests)
	if t.Logf("%s: %d", what, read); read > limit {
		t.Errorf("%s read %d rows and index entries, and the limit is %d", what, read, limit)
	}
}

func TestARequestCostsWhatItsSubsetCosts(t *testing.T) {
	rows := 100_000
	if testing.Short() {
		rows = 10_000
	}
	db := testkit.NewDatabase(t)
	db.Exec(fmt.Sprintf(`
		CREATE TABLE lists (id text PRIMARY KEY);
		CREATE TABLE items (id integer PRIMARY KEY, owner text, list text, body text);
		INSERT INTO lists VALUES ('first'), ('second'), ('rest');
		INSERT INTO items SELECT n, 'caller', CASE WHEN n <= 100 THEN 'first' WHEN n <= 200 THEN 'second' ELSE 'rest' END FROM generate_series(1, %d) n;
		ALTER TABLE items ADD FOREIGN KEY (list) REFERENCES lists, ENABLE ROW LEVEL SECURITY;
		CREATE INDEX ON items (owner);
		CREATE INDEX ON items (list);
		CREATE POLICY own ON items USING (owner = auth.user_id());
		GRANT ALL ON lists, items TO authenticated`, rows))
	db.Enable("lists", "items")
	db.Exec("ANALYZE")
	reads, g := db.CountReads(), db.Serve()
	is := func(column, list string) *syncgatev1.TableSubset {
		return &syncgatev1.TableSubset{Where: []*syncgatev1.Condition{testkit.Condition(column, syncgatev1.Operator_OPERATOR_EQ, list)}}
	}
	for name, subsetFor := range map[string]func(string) map[string]*syncgatev1.TableSubset{
		"where": func(list string) map[string]*syncgatev1.TableSubset {
			return map[string]*syncgatev1.TableSubset{"items": is("list", list)}
		},
		"via": func(list string) map[string]*syncgatev1.TableSubset {
			return map[string]*syncgatev1.TableSubset{"lists": is("id", list), "items": {Via: "list"}}
		},
	} {
		phone := g.Model(caller, testkit.OverGRPC)
		phone.Subset = &syncgatev1.Subset{Tables: subsetFor("first")}
		expectReads(t, reads, name+": the first pull of 100 rows", 20*100, phone.Sync)
		expectReads(t, reads, name+": an idle pull", 5, phone.Sync)
		phone.Subset.Tables = subsetFor("second")
		expectReads(t, reads, name+": 100 other rows in their place", 20*200, phone.Sync)
		db.Exec("UPDATE items SET body = $1 WHERE id BETWEEN 200 AND 3000", name)
		expectReads(t, reads, name+": one edit among 2,800 outside the subset", 20*100, phone.Sync)
		if held := phone.Rows("items"); len(held) != 100 || held[99][3].Data() != name {
			t.Errorf("the device has %d items, and the last is %v", len(held), held[len(held)-1])
		}
	}
}

const membersSchema = `
	CREATE TABLE members (member text, team text, PRIMARY KEY (member, team));
	CREATE TABLE tasks (id integer PRIMARY KEY, team text, title text);
	CREATE INDEX ON tasks (team);
	CREATE FUNCTION my_teams() RETURNS SETOF text LANGUAGE sql STABLE AS 'SELECT team FROM members WHERE member = auth.user_id()';
	ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
	GRANT SELECT ON members, tasks TO authenticated;
	INSERT INTO members VALUES ('caller', 'red');
	INSERT INTO tasks SELECT n, 'red' FROM generate_series(1, 400) n;`

func TestAnotherUsersMembershipCostsAPullNothing(t *testing.T) {
	for name, c := range map[string]struct{ teams, setup string }{
		"declared": {"SELECT my_teams()", "SELECT syncgate.declare_dependencies('tasks', '{members}'), syncgate.declare_member('members', 'member')"},
		"seen":     {"SELECT team FROM members WHERE member = auth.user_id()", "SELECT syncgate.cloudsync_init('members')"},
	} {
		t.Run(name, func(t *testing.T) {
			db := testkit.NewDatabase(t)
			db.Exec(membersSchema + "CREATE POLICY team ON tasks USING (team = ANY (ARRAY(" + c.teams + ")))")
			db.Enable("tasks")
			db.Exec(c.setup)
			reads := db.CountReads()
			phone := db.Serve().Model(caller, testkit.OverConnect)
			phone.Sync()
			for _, sql := range []string{"INSERT INTO members VALUES ('other', 'red')", "DELETE FROM members WHERE member = 'other'"} {
				db.Exec(sql)
				expectReads(t, reads, sql, 20, phone.Sync)
			}
			db.Exec("DELETE FROM members")
			phone.Sync()
			phone.Expect("tasks")
		})
	}
}

func TestOthersWritesDoNotMakeAPullScanUnderAPolicyWithoutAnIndex(t *testing.T) {
	db := testkit.NewDatabase(t)
	db.Exec(membersSchema + "INSERT INTO tasks SELECT n, 'blue' FROM generate_series(401, 10000) n; DELETE FROM tasks WHERE id BETWEEN 2 AND 400;" +
		"CREATE POLICY team ON tasks USING (team IN (SELECT my_teams()))")
	db.Enable("tasks")
	db.Exec("SELECT syncgate.declare_dependencies('tasks', '{members}')")
	reads := db.CountReads()
	phone := db.Serve().Model(caller, testkit.OverConnect)
	phone.Sync()
	// The first of these finds out that listing is a scan.
	db.Exec("UPDATE tasks SET title = 'first' WHERE id < 700")
	phone.Sync()
	db.Exec("UPDATE tasks SET title = 'second' WHERE id < 700")
	expectReads(t, reads, "a pull after 300 writes of others", 10*300, phone.Sync)
	phone.ExpectInSync()
}
