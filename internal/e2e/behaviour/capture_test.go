package behaviour

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestPlainSQLWritesReachDevices(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		hers, his := g.Model(alice, transport), g.Model(bob, transport)
		for _, sql := range []string{
			manyNotes("a", 3) + ";" + manyNotes("b", 2),
			"UPDATE notes SET body = NULL WHERE id IN ('a1', 'b1')",
			"UPDATE notes SET id = 'moved' WHERE id = 'a2'",
			"INSERT INTO notes VALUES ('a1', 'a', 'up'), ('a9', 'a', 'in') ON CONFLICT (id) DO UPDATE SET body = excluded.body",
			"DELETE FROM notes WHERE id = 'a3'; INSERT INTO notes VALUES ('a3', 'a', 'again')",
			"WITH gone AS (DELETE FROM notes WHERE id = 'a9' RETURNING *) INSERT INTO notes SELECT 'b9', 'b', body FROM gone",
			`MERGE INTO notes USING (VALUES ('a1'), ('a3'), ('a7')) v (key) ON id = key WHEN MATCHED AND id = 'a1' THEN DELETE
				WHEN MATCHED THEN UPDATE SET body = 'merged' WHEN NOT MATCHED THEN INSERT VALUES (key, 'a', 'merged')`,
			"BEGIN; UPDATE notes SET body = 'kept'; SAVEPOINT s; DELETE FROM notes; ROLLBACK TO s; COMMIT",
			e.emptyNotes,
			alicesNote + ";" + manyNotes("b", 2),
			"BEGIN;" + e.emptyNotes + "; INSERT INTO notes VALUES ('n1', 'a', 'a lesser value'); COMMIT",
		} {
			t.Log(sql)
			db.Exec(sql)
			testkit.Settle(hers, his)
		}
		hers.Expect("notes", "n1|a|a lesser value")
	})
}

func TestCascadesReachDevices(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 3),
		privateTable("tags", "name text, owner text, note text REFERENCES notes ON DELETE CASCADE ON UPDATE CASCADE, PRIMARY KEY (note, name)"),
		"INSERT INTO tags SELECT 'red', owner, id FROM notes")
	db.Enable("tags")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Delete("notes", "a1")
	db.Exec("UPDATE notes SET id = 'moved' WHERE id = 'a2'")
	phone.Sync()
	phone.Expect("tags", "red|a|moved", "red|a|a3")
	db.Exec("TRUNCATE notes CASCADE")
	phone.Sync()
	phone.Expect("tags")
}

func TestWriteByADirectLoginAsAClientRoleReachesDevices(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		phone, direct := g.Model(alice, testkit.OverConnect), db.Login(db.Cluster.NewLogin(t, "IN ROLE authenticated"))
		direct.Exec(`SET request.jwt.claims = '{"sub": "a"}';` + manyNotes("a", 2))
		phone.Sync()
		direct.Exec("UPDATE notes SET body = 'direct'; DELETE FROM notes WHERE id = 'a2'")
		phone.Sync()
		phone.Expect("notes", "a1|a|direct")
	})
}

func TestRowsOlderThanEnableSync(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		t.Parallel()
		for name, script := range map[string]string{
			"ordinary": "", "forced row-level security": "ALTER TABLE notes FORCE ROW LEVEL SECURITY",
		} {
			t.Run(name, func(t *testing.T) {
				db, g := e.serveNotes(t, alicesNote, "INSERT INTO notes VALUES ('n2', 'a', 'eggs'), ('n3', 'b', 'jam')", script)
				db.Expect("SELECT rolsuper, rolbypassrls FROM pg_roles WHERE rolname = current_user", "0|0")
				if script != "" {
					db.Expect("TABLE notes") // The policy still binds the owner.
				}
				hers, his := g.Model(alice, testkit.OverStockRoutes), g.Model(bob, testkit.OverGRPC)
				testkit.Settle(hers, his)
				hers.Expect("notes", "n1|a|milk", "n2|a|eggs")

				hers.Put("notes", "n1", cells{"body": "bread"})
				hers.Delete("notes", "n2")
				testkit.Settle(hers, his)
				db.Login(testkit.Superuser).Expect("TABLE notes", "n1|a|bread", "n3|b|jam")

				db.Admin.Exec(e.emptyNotes)
				testkit.Settle(hers, his)
				his.Expect("notes")
			})
		}
	})
}

func TestEnableWaitsForAWriteThatIsUnderWay(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	writer := db.Begin()
	writer.Exec(alicesNote)
	wait := inBackground(t, func() error { return db.TryExec("SELECT syncgate.cloudsync_init('notes')") })
	db.AwaitLockWaits(1)
	writer.Exec("COMMIT")
	wait()
	phone := db.Serve().Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Expect("notes", "n1|a|milk")
}

func TestEnablingTwiceChangesNothing(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		phone := g.Model(alice, testkit.OverConnect)
		phone.Sync()
		db.Enable("notes")
		db.Exec("SELECT syncgate.cloudsync_init('notes')")
		expectNothing(t, "a pull", phone.Pull())
	})
}

func TestDisabledTableKeepsItsRowsAndCatchesUpWhenEnabledAgain(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 2))
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	db.Disable("notes")
	db.Exec("UPDATE notes SET body = '!'; DELETE FROM notes WHERE id = 'a2';" + alicesNote)
	expectNothing(t, "a pull while the table is disabled", phone.Pull())
	db.Enable("notes")
	phone.Sync()
	phone.Expect("notes", "a1|a|!", "n1|a|milk")
}

func TestTruncateAlsoRemovesRowsThatItsSnapshotCannotSee(t *testing.T) {
	db, g := builtin.serveNotes(t)
	phone, old := g.Model(alice, testkit.OverConnect), db.Login(testkit.Owner)
	old.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	db.Exec(manyNotes("a", 2))
	phone.Sync()
	old.Exec("TRUNCATE notes; COMMIT")
	db.Exec("INSERT INTO notes VALUES ('a1', 'a', '!')")
	phone.Sync()
	phone.Expect("notes", "a1|a|!")
}
