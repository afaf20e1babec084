package behaviour

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestChangeThatCommitsLateIsNotSkipped(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport testkit.Transport) {
		db, g := builtin.serveNotes(t, "INSERT INTO notes VALUES ('edited', 'a', 'old'), ('deleted', 'a', 'old')")
		phone := g.Model(alice, transport)
		phone.Sync()
		slow := db.Begin()
		slow.Exec(alicesNote + "; UPDATE notes SET body = 'new' WHERE id = 'edited'; DELETE FROM notes WHERE id = 'deleted'")
		db.Exec("INSERT INTO notes VALUES ('n2', 'a', 'eggs')")
		phone.Sync()
		phone.Expect("notes", "n2|a|eggs", "edited|a|old", "deleted|a|old")
		slow.Exec("COMMIT")
		phone.Sync()
		phone.Expect("notes", "n1|a|milk", "n2|a|eggs", "edited|a|new")
	})
}

func TestAllRowsReachADeviceThatPullsWhileFourOthersPush(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		reader := g.Model(alice, testkit.OverConnect)
		var waits []func()
		for i := range 4 {
			writer := db.Serve().Model(alice, testkit.Transports[i%len(testkit.Transports)])
			waits = append(waits, inBackground(t, func() (err error) {
				for n := 0; n < 25 && err == nil; n++ {
					writer.Put("notes", fmt.Sprint(i, "-", n), note("a", "milk"))
					_, err = writer.TryPush()
				}
				return err
			}))
		}
		pushed := make(chan struct{})
		waitForReader := inBackground(t, func() (err error) {
			for err == nil {
				select {
				case <-pushed:
					return nil
				case <-t.Context().Done():
					return nil
				default:
					_, err = reader.TryPullPage()
				}
			}
			return err
		})
		for _, wait := range waits {
			wait()
		}
		close(pushed)
		waitForReader()
		reader.Pull()
		if got := len(reader.Rows("notes")); got != 100 {
			t.Errorf("%d rows arrived, want 100", got)
		}
	})
}

func TestHigherVersionWinsWhenTwoArriveAtOnce(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		t.Parallel()
		// Each holder makes both pushes wait, so that they are under way together when it rolls back.
		for name, race := range map[string]struct{ setup, holder string }{
			"row present": {alicesNote, "SELECT FROM notes FOR UPDATE"},
			"row absent":  {"", alicesNote},
		} {
			for _, versions := range [][]int64{{3, 2}, {2, 3}} {
				t.Run(fmt.Sprint(name, versions), func(t *testing.T) {
					db, g := e.serveNotes(t, race.setup)
					holder := db.Begin()
					holder.Exec(race.holder)
					var waits []func()
					for i, version := range versions {
						// The lower version has the greater value, which would win a tie.
						values := note("a", map[int64]string{3: "three", 2: "two"}[version])
						waits = append(waits, newCaller(t, g, alice).pushLater(testkit.WriteAt("notes", "n1", values, 1, version)))
						db.AwaitLockWaits(int64(i + 1))
					}
					holder.Exec("ROLLBACK")
					for _, wait := range waits {
						wait()
					}
					db.Expect("TABLE notes", "n1|a|three")
					testkit.Settle(g.Model(alice, testkit.OverConnect))
					expectPush(t, newCaller(t, g, alice).push(testkit.WriteAt("notes", "n1", cells{"body": "zero"}, 1, 2)), 0, 1)
				})
			}
		}
	})
}

func TestOpenTransactionDelaysOnlyTheRowsThatItHasLocked(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 3))
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	slow := db.Begin()
	slow.Exec("UPDATE notes SET body = 'slow' WHERE id = 'a1'")
	wait := newCaller(t, g, alice).pushLater(testkit.Write("notes", "a1", cells{"body": "waited"}))
	db.AwaitLockWaits(1)

	phone.Put("notes", "a2", cells{"body": "prompt"})
	phone.Delete("notes", "a3")
	phone.Put("notes", "a4", note("a", "new"))
	expectPush(t, phone.Push(), 3, 0)
	testkit.Settle(phone, g.Model(alice, testkit.OverStockRoutes))

	slow.Exec("COMMIT")
	wait()
	phone.Sync()
	phone.Expect("notes", "a1|a|waited", "a2|a|prompt", "a4|a|new")
}

func TestPushesToTheSameRowsInOppositeOrdersAllSucceed(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		for round := range 5 {
			one, two := testkit.Write("notes", "n1", note("a", fmt.Sprint(round))), testkit.Write("notes", "n2", note("a", fmt.Sprint(round)))
			forward, backward := newCaller(t, g, alice).pushLater(one, two), newCaller(t, g, alice).pushLater(two, one)
			forward()
			backward()
			db.Expect("SELECT body FROM notes", fmt.Sprint(round), fmt.Sprint(round))
		}
	})
}
