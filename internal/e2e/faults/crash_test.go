package faults

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// blockedPush returns once a push that changes the rows "first" and "second" has locked one and waits for the other.
func blockedPush(db *testkit.Database, device *testkit.Model, revision int) (blocker *testkit.Session, done <-chan error) {
	put := func(revision int) {
		device.Put("items", "first", item(device.User, revision))
		device.Put("items", "second", item(device.User, revision))
	}
	put(0)
	device.Sync()
	blocker = db.Begin()
	blocker.Exec("SELECT FROM items WHERE id = 'second' FOR UPDATE")
	put(revision)
	done = pushLater(device)
	db.AwaitLockWaits(1)
	return blocker, done
}

const blockedRows = "SELECT id, revision FROM items WHERE id IN ('first', 'second')"

func TestKilledGatewayLosesNothing(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	program := db.ServeProgram()
	front := newBalancer(t, program)
	load, phone := newLoad(t, front.Gateway), front.Model(alice, testkit.OverConnect)
	load.start()
	for revision := 1; revision <= 2; revision++ {
		blocker, pushed := blockedPush(db, phone, revision)
		program.Kill()
		if <-pushed == nil {
			t.Fatal("a push was acknowledged while it waited for a lock")
		}
		blocker.Close()
		db.Expect(blockedRows, "first|0", "second|0")
		program = db.ServeProgram()
		front.switchTo(program)
		load.advance(2)
	}
	phone.Sync()
	db.Expect(blockedRows, "first|2", "second|2")
	load.finish()
	load.expectFailures(true)
}

func TestCrashedDatabaseLosesNothing(t *testing.T) {
	t.Parallel()
	cluster := testkit.NewCluster(t)
	db := newDatabase(t, cluster)
	program := db.ServeProgram()
	watcher := program.Model(testkit.NewUser("carol"), testkit.OverConnect)
	load := newLoad(t, program.Gateway)
	load.start()
	for range 2 {
		testkit.Check(t, cluster.Crash())
		testkit.Check(t, cluster.Restart(t.Context()))
		load.advance(3)
	}
	load.finish()
	load.expectFailures(true)

	stream := watch(t, watcher)
	testkit.Check(t, cluster.Crash())
	testkit.Check(t, cluster.Restart(t.Context()))
	db.Login(testkit.Owner).Exec("INSERT INTO items VALUES ('after', 'carol', 0, 1)")
	expectWake(t, stream)
	load.stop()
}

func TestPushThatLosesADeadlockIsRunAgain(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	program := db.ServeProgram()
	load, phone := newModelLoad(t, program.Gateway), program.Model(alice, testkit.OverConnect)
	load.start()
	// PostgreSQL picks the push, which has waited longer, unless a slow machine closes the cycle after its one check.
	testkit.Eventually(t, "the push loses a deadlock", func() bool {
		blocker, pushed := blockedPush(db, phone, 1)
		err := blocker.TryExec("UPDATE items SET shared = 1 WHERE id = 'first'; COMMIT")
		blocker.Close()
		testkit.Check(t, <-pushed)
		return err == nil
	})
	db.Expect(blockedRows+" AND shared = 1", "first|1")
	db.Expect(blockedRows, "first|1", "second|1")
	load.finish()
	load.expectFailures(false)
	testkit.Settle(phone)
}
