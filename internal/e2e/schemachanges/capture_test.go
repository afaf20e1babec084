package schemachanges

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// The capture trigger keeps its plans for as long as a session lasts. So each test here writes through one session.

// generalCaptures returns a function that says how many of some statements were captured without a kept plan.
func generalCaptures(db *testkit.Database) func(statements string) string {
	db.Login(testkit.Superuser).Exec(fmt.Sprintf("ALTER DATABASE %s SET track_functions = 'pl'", db.Name))
	session := db.Login(testkit.Owner)
	return func(statements string) string {
		const calls = "SELECT coalesce(pg_stat_get_xact_function_calls('syncgate.capture_statements'::regproc), 0)"
		session.Exec("BEGIN")
		defer session.Exec("COMMIT")
		before := session.Query(calls).Lines()[0]
		session.Exec(statements)
		return session.Query(calls + " - " + before).Lines()[0]
	}
}

func TestKeptPlansRecordWhatTheGeneralWayDoesThroughEveryChangeOfTheTable(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	// wide has too many columns for the kept plans. Some have names that those use for other things.
	filler := []string{"shape text", "v_key text", "v_table text", "key text", "r text", "t text", "known text"}
	for n := range 64 {
		filler = append([]string{fmt.Sprintf("filler%d text", n)}, filler...)
	}
	db.Exec(`
		CREATE TABLE narrow (spare text, id text PRIMARY KEY, owner text, amount numeric, doc json, day date DEFAULT '2026-01-02');
		CREATE TABLE wide (LIKE narrow INCLUDING ALL, ` + strings.Join(filler, ", ") + `)`)
	db.Enable("narrow", "wide")
	inGeneral := generalCaptures(db)

	const clocks = `
		SELECT key, length, coalesce(born, stamp) = stamp, deleted_at IS NULL, policy_hashes::text,
		  (SELECT string_agg(name || '=' || (entry -> 0)::text, ' ' ORDER BY name) FROM jsonb_each(cells) AS c (name, entry))
		FROM syncgate.clocks WHERE table_id = (SELECT id FROM syncgate.tables WHERE relation = '%s'::regclass)`
	for round, step := range []struct{ change, write string }{
		{"", "UPDATE @ SET amount = 1.00 WHERE id = '#'"},
		{"", `UPDATE @ SET doc = '{"a":  "\u0000"}', owner = NULL WHERE id = '#'`},
		{"ALTER TABLE @ ADD added text DEFAULT 'x'", "UPDATE @ SET added = 'y' WHERE id = '#'"},
		{"ALTER TABLE @ DROP spare", "UPDATE @ SET added = 'z', amount = 2 WHERE id = '#'"},
		{`ALTER TABLE @ RENAME added TO "it's #1"`, `UPDATE @ SET "it's #1" = 'w' WHERE id = '#'`},
		{"ALTER TABLE @ ALTER doc TYPE text", "UPDATE @ SET doc = 'plain' WHERE id = '#'"},
		{"ALTER TABLE @ DROP CONSTRAINT @_pkey, ADD PRIMARY KEY (day, id)", "SET LOCAL DateStyle = German; UPDATE @ SET amount = 3 WHERE id = '#'"},
		{"CREATE POLICY some_rows ON @ USING (owner IS DISTINCT FROM 'x' OR amount > 0); ALTER TABLE @ ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
			"UPDATE @ SET owner = 'b' WHERE id = '#'"},
		{"ALTER POLICY some_rows ON @ USING (doc IS DISTINCT FROM 'x')", "UPDATE @ SET owner = 'c' WHERE id = '#'"},
	} {
		for table, wantGeneral := range map[string]string{"narrow": "0", "wide": "5"} {
			fill := strings.NewReplacer("@", table, "'#'", fmt.Sprintf(`E'a key with a \\ in it, number %d'`, round)).Replace
			if step.change != "" {
				db.Exec(fill(step.change) + "; SELECT syncgate.reconcile()")
			}
			inGeneral(fill("INSERT INTO @ (id, owner, amount) VALUES ('#', 'a', 1.0)"))
			if got := inGeneral(fill(step.write + `;
				UPDATE @ SET amount = amount WHERE id = '#';
				UPDATE @ SET amount = 9 WHERE false;
				INSERT INTO @ (id) VALUES ('short'); DELETE FROM @ WHERE id = 'short';
				UPDATE @ SET amount = amount + 1 WHERE id = '#'`)); got != wantGeneral {
				t.Errorf("after %q, %s writes to %s took the general way, want %s", step.change, got, table, wantGeneral)
			}
		}
		db.Expect(fmt.Sprintf(clocks, "narrow"), db.Query(fmt.Sprintf(clocks, "wide")).Lines()...)
	}
}

func TestWritesThatKeptPlansDoNotSuitAreCapturedToo(t *testing.T) {
	s := notesScene(t)
	inGeneral := generalCaptures(s.Database)
	for write, want := range map[string]string{
		"UPDATE notes SET id = 'n3' WHERE id = 'n1'":                                        "1",
		"UPDATE notes SET stars = stars + 10 WHERE stars < 20":                              "1",
		"INSERT INTO notes VALUES ('n4', 'a', 'four', 40), ('n5', 'a', 'five', 50)":         "0",
		"INSERT INTO notes VALUES ('n2') ON CONFLICT (id) DO UPDATE SET body = 'by upsert'": "0",
	} {
		if got := inGeneral(write); got != want {
			t.Errorf("%q took the general way %s times, want %s", write, got, want)
		}
	}
	s.expectEverywhere("notes", "n2|a|by upsert|12", "n3|a|one|11", "n4|a|four|40", "n5|a|five|50")
}

func TestASnapshotFromBeforeAMigrationLeavesNoOutdatedPlanBehind(t *testing.T) {
	s := notesScene(t)
	writer := s.Login(testkit.Owner)
	writer.Exec("UPDATE notes SET stars = 3 WHERE id = 'n1'")
	writer.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	s.Exec("ALTER TABLE notes ADD colour text")
	writer.Exec("UPDATE notes SET stars = 4 WHERE id = 'n1'; COMMIT")
	writer.Exec("UPDATE notes SET colour = 'red' WHERE id = 'n2'")
	s.Expect("SELECT key, jsonb_object_keys(cells), (cells -> 'stars' -> 0)::text FROM syncgate.clocks", "n1|stars|2", "n2|colour|NULL")
}

func TestASnapshotFromBeforeANewPolicyLeavesNoOutdatedPlanBehind(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(`
		CREATE TABLE tasks (id int PRIMARY KEY, owner text, team text, n int); INSERT INTO tasks VALUES (1, 'a', 'red', 0);
		CREATE POLICY by_owner ON tasks USING (owner IS NOT NULL); ALTER TABLE tasks ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`)
	db.Enable("tasks")
	writer := db.Login(testkit.Owner)
	writer.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	db.Exec("CREATE POLICY by_team ON tasks USING (team IS NOT NULL)")
	writer.Exec("UPDATE tasks SET n = 1; COMMIT")
	writer.Exec("UPDATE tasks SET n = 2")
	db.Expect("SELECT jsonb_object_keys(policy_hashes) FROM syncgate.clocks", "owner", "team")
}

func TestSerializableWritesToDifferentRowsDoNotConflictOverTheirClocks(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	// With room in its pages, the table's own index is not written to. The clocks' pages are full.
	db.Exec("CREATE TABLE accounts (id int PRIMARY KEY, n int) WITH (fillfactor = 50); INSERT INTO accounts SELECT generate_series(1, 2000), 0")
	db.Enable("accounts")
	db.Exec("ANALYZE accounts")
	first, second := db.Login(testkit.Owner), db.Login(testkit.Owner)
	first.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE accounts SET n = 1 WHERE id = 500")
	second.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE accounts SET n = 1 WHERE id = 501")
	first.Exec("UPDATE accounts SET n = 1 WHERE id = 502; COMMIT")
	second.Exec("COMMIT")
	db.Expect("SELECT key FROM syncgate.clocks WHERE cells ? 'n'", "500", "501", "502")
}
