package schemachanges

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/pgapply"
)

// Above READ COMMITTED, a transaction reads the catalogue as it was at its start, but writes the table as it is now.

// beginBefore returns a transaction whose snapshot is older than a change, which the devices have synced since.
func (s scene) beginBefore(isolation, change string) *testkit.Session {
	s.sync()
	writer := s.Login(testkit.Owner)
	writer.Exec("BEGIN ISOLATION LEVEL " + isolation + "; SELECT 1")
	s.Exec(change)
	s.sync()
	return writer
}

func TestAWriteWithASnapshotFromBeforeAChangeOfColumnsReachesDevices(t *testing.T) {
	for name, c := range map[string]struct{ isolation, change, column string }{
		"added":   {"REPEATABLE READ", "ALTER TABLE notes ADD gone int, ADD colour text; ALTER TABLE notes DROP gone", "colour"},
		"renamed": {"SERIALIZABLE", "ALTER TABLE notes RENAME body TO title", "title"},
		"dropped": {"REPEATABLE READ", "ALTER TABLE notes DROP stars", "body"},
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			writer := s.beginBefore(c.isolation, c.change)
			updated := s.gateway.Model(alice, testkit.OverConnect)
			updated.Sync()
			writer.Exec("UPDATE notes SET " + c.column + " = 'new' WHERE id = 'n1'; COMMIT")
			s.Expect("SELECT key, jsonb_object_keys(cells) FROM syncgate.clocks", "n1|"+c.column)
			updated.Sync()
			updated.ExpectInSync()
		})
	}
}

func TestAWriteWithASnapshotFromBeforeAPolicysColumnWasRenamedIsCaptured(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(`
		CREATE TABLE tasks (id int PRIMARY KEY, owner text); CREATE POLICY by_owner ON tasks USING (owner IS NOT NULL);
		ALTER TABLE tasks ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`)
	db.Enable("tasks")
	writer := db.Login(testkit.Owner)
	writer.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	db.Exec("ALTER TABLE tasks RENAME owner TO author")
	writer.Exec("INSERT INTO tasks VALUES (1, 'a'); UPDATE tasks SET author = 'b'; COMMIT")
	db.Expect("SELECT key, jsonb_object_keys(cells), policy_hashes::text FROM syncgate.clocks", "1|author|NULL")
}

func TestAWriteWithASnapshotFromBeforeItsTablesKeyIsAskedToTryAgain(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec("CREATE TABLE tasks (id int PRIMARY KEY, n int NOT NULL)")
	db.Enable("tasks")
	writer := db.Login(testkit.Owner)
	for n, step := range []struct{ before, change, table, key string }{
		{"", "ALTER TABLE tasks RENAME id TO number", "tasks", "0"},
		{"", "ALTER TABLE tasks ALTER number TYPE numeric(4, 1)", "tasks", "1.0"},
		{"", "ALTER TABLE tasks DROP CONSTRAINT tasks_pkey, ADD PRIMARY KEY (number, n)", "tasks", "{2.0,102}"},
		{"ALTER TABLE tasks DROP CONSTRAINT tasks_pkey", "ALTER TABLE tasks ADD PRIMARY KEY (n)", "tasks", "103"},
		{"", "CREATE TABLE later (id int PRIMARY KEY, n int); SELECT syncgate.cloudsync_init('later')", "later", "4"},
	} {
		const begin = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1"
		insert := "INSERT INTO " + step.table + " VALUES ($1::int, $1::int + 100)"
		db.Exec(step.before + "; SELECT syncgate.reconcile()")
		writer.Exec(begin)
		db.Exec(step.change + "; SELECT syncgate.reconcile()")
		if err := writer.TryExec(insert, n); pgapply.SQLState(err) != "40001" {
			t.Errorf("after %q the insert gave %v, want a serialization failure", step.change, err)
		}
		writer.Exec("ROLLBACK; " + begin)
		writer.Exec(insert, n)
		writer.Exec("COMMIT")
		db.Expect("SELECT count(*) FROM syncgate.clocks WHERE syncgate.is_alive(length) AND key = '"+step.key+"'", "1")
	}
}

func TestATruncateWithAnOldSnapshotRemovesNewerRowsFromDevicesToo(t *testing.T) {
	s := notesScene(t)
	s.beginBefore("REPEATABLE READ", "INSERT INTO notes VALUES ('n3', 'a', 'three', 3)").Exec("TRUNCATE notes; COMMIT")
	s.expectEverywhere("notes")
}
