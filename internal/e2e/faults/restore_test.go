package faults

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// spendTransactions moves a cluster's transaction ids far past those of a new one.
const spendTransactions = `DO $$ BEGIN
	PERFORM set_config('synchronous_commit', 'off', false);
	FOR i IN 1..20000 LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP;
END $$`

func TestDumpRestoredIntoANewCluster(t *testing.T) {
	t.Parallel()
	old := newDatabase(t, testkit.SharedCluster(t))
	old.Exec(spendTransactions)
	old.Exec("INSERT INTO items SELECT unnest('{edited,removed,unshared}'::text[]), 'alice', 1, 1")
	program := old.ServeProgram()
	front := newBalancer(t, program)
	load, idle := newLoad(t, front.Gateway), front.Model(bob, testkit.OverConnect)
	load.start()
	idle.Sync()
	program.Stop()
	old.Exec("INSERT INTO items VALUES ('before the dump', 'bob', 1, 1)")

	restored := testkit.NewCluster(t).Restore(t, old.Dump())
	restored.Exec(`INSERT INTO items VALUES ('after the restore', 'alice', 1, 1);
		UPDATE items SET revision = 2 WHERE id = 'edited';
		UPDATE items SET shared = 0 WHERE id = 'unshared';
		DELETE FROM items WHERE id = 'removed'`)
	front.switchTo(restored.ServeProgram())
	load.advance(3)
	load.finish()

	testkit.Settle(idle)
	if again := idle.Pull(); len(again) > 0 {
		t.Errorf("a device that is in sync received %d changes", len(again))
	}
	restored.Exec("UPDATE items SET revision = 3 WHERE id = 'edited'")
	testkit.Settle(idle)
}

// backups are the ways to keep a database, each returning the way to go back.
var backups = map[string]struct {
	cluster func(testing.TB) *testkit.Cluster
	take    func(*testing.T, *testkit.Database) func() *testkit.Database
}{
	"from a dump": {testkit.SharedCluster, func(t *testing.T, db *testkit.Database) func() *testkit.Database {
		dump := db.Dump()
		return func() *testkit.Database { return db.Cluster.Restore(t, dump) }
	}},
	// The cluster keeps its identity, and uses the lost transaction ids again.
	"from files": {testkit.NewCluster, func(t *testing.T, db *testkit.Database) func() *testkit.Database {
		restore := db.Cluster.CopyFiles(t)
		return func() *testkit.Database {
			restore()
			db.Close()
			return db
		}
	}},
}

func TestDevicesSendAgainWhatARestoreLost(t *testing.T) {
	t.Parallel()
	for name, backup := range backups {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := newDatabase(t, backup.cluster(t))
			program := db.ServeProgram()
			front := newBalancer(t, program)
			load := newLoad(t, front.Gateway)
			load.start()
			restore := backup.take(t, db)
			load.advance(4)
			load.finish()
			program.Stop()

			db = restore()
			db.Exec("INSERT INTO items VALUES ('after the restore', 'alice', 1, 1)")
			front.switchTo(db.ServeProgram())
			// This device learns of the loss from a pull. The others learn from a push that would leave a gap.
			load.grpc.Rewind(load.grpc.PullPage().Acknowledged)
			for _, w := range load.writers {
				w.live = nil // The next edit is an insert, since a row that the server lost cannot be taken off other devices.
				w.edit()
				w.Sync()
			}
			load.settle()
		})
	}
}

func TestRestoreDoesNotRepairWhatPlainSQLWrote(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	db.Exec("INSERT INTO items VALUES ('edited', 'alice', 0, 1)")
	front := newBalancer(t, db.ServeProgram())
	phone := front.Model(alice, testkit.OverStockRoutes)
	phone.Sync()
	dump := db.Dump()
	db.Exec("UPDATE items SET revision = 2; INSERT INTO items VALUES ('inserted', 'alice', 0, 1)")
	phone.Sync()

	restored := db.Cluster.Restore(t, dump)
	front.switchTo(restored.ServeProgram())
	phone.Sync()
	phone.Sync()
	restored.Expect("TABLE items", "edited|alice|0|1")
	phone.Expect("items", "edited|alice|0|2", "inserted|alice|0|1")
	testkit.Settle(front.Model(alice, testkit.OverStockRoutes))
}
