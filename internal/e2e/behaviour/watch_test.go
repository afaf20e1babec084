package behaviour

import (
	"fmt"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestWatchWakesOnlyWhenAPullWouldBringSomething(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, bobsNotes)
		replica, phone := db.Serve(), g.Model(alice, testkit.OverConnect)
		w := startWatch(t, phone)
		newCaller(t, replica, bob).push(testkit.Write("notes", "n4", note("b", "")), testkit.Delete("notes", "n2"))
		db.Exec("UPDATE notes SET body = 'private'")
		w.expectQuiet("another user's private writes")

		newCaller(t, replica, alice).push(testkit.Write("notes", "hers", note("a", "")))
		w.expectWake("a push through another replica")
		db.Exec("UPDATE notes SET body = 'edited' WHERE id = 'hers'")
		w.expectWake("an update in SQL")
		db.Exec("DELETE FROM notes WHERE id = 'hers'")
		w.expectWake("a delete in SQL")
		w.expectQuiet("what the device has already pulled")
	})
}

func TestWatchIgnoresTheDevicesOwnPushAndSeesALateCommit(t *testing.T) {
	db, g := builtin.serveNotes(t)
	phone, slow := g.Model(alice, testkit.OverConnect), db.Begin()
	w := startWatch(t, phone)
	slow.Exec("INSERT INTO notes VALUES ('slow', 'a', '')")
	phone.Put("notes", "own", note("a", ""))
	phone.Push()
	w.expectQuiet("its own push and an open transaction")
	slow.Exec("COMMIT")
	w.expectWake("a late commit")
}

func TestWatchWakesAtOnceForADeviceThatIsBehind(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		phone := g.Model(alice, testkit.OverConnect)
		cursor := phone.PullPage().Cursor
		db.Exec(alicesNote)
		phone.CopyPull()()
		stream, err := g.Client(alice).Watch(t.Context(), connect.NewRequest(&syncgatev1.WatchRequest{SiteId: phone.Site[:], Cursor: cursor}))
		testkit.Check(t, err)
		for _, want := range []bool{false, true} {
			if !stream.Receive() || stream.Msg().GetChanged() != want {
				t.Fatalf("after a lost page got {%v} and the error %v, want changed to be %t", stream.Msg(), stream.Err(), want)
			}
		}
	})
}

func TestWatchWakesWhenAccessChanges(t *testing.T) {
	t.Parallel()
	for _, rule := range accessRules {
		t.Run(rule.name, func(t *testing.T) {
			db := rule.database(t)
			w := startWatch(t, db.Serve(quickRecheck).Model(alice, testkit.OverConnect))
			db.Exec(rule.grant)
			w.expectWake("gaining access")
			db.Exec(rule.revoke)
			w.expectWake("losing access")
			if rule.schema == functionPolicy {
				db.Exec("UPDATE notes SET body = 'private again'")
				w.expectQuiet("a write to rows that it has lost")
			}
		})
	}
}

func TestWatchEndsWhenItsTokenExpires(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		phone := e.notesDatabase(t).Serve(testkit.Env{"SYNCGATE_JWT_LEEWAY": "0s"}).Model(alice, testkit.OverConnect)
		phone.Sync()
		expiry := time.Now().Add(3 * time.Second).Truncate(time.Second)
		phone.User = withClaims(alice, map[string]any{"exp": expiry.Unix()})
		w := startWatch(t, phone)
		select {
		case <-w.changed:
		case <-time.After(wakePatience):
			t.Fatal("the stream outlived its token")
		}
		expectCode(t, w.err, connect.CodeUnauthenticated, "")
		if time.Now().Before(expiry) {
			t.Error("the stream ended before its token did")
		}
	})
}

func TestUnreadStreamsHoldNoConnectionAndDelayNobody(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t)
		g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=1"})
		for range 5 {
			openStream(t, g.Model(alice, testkit.OverConnect))
		}
		w, writer := startWatch(t, g.Model(alice, testkit.OverConnect)), newCaller(t, g, alice)
		for n := range 2 {
			writer.push(testkit.Write("notes", fmt.Sprint(n), note("a", "")))
			w.expectWake("a push beside five unread streams")
		}
		db.Login(testkit.Superuser).Expect(
			"SELECT count(*) <= 2 FROM pg_stat_activity WHERE datname = current_database() AND usename = '"+testkit.Authenticator+"'", "1")
	})
}

func TestWatchDoesNotRepeatItselfToADeviceThatIsSlowToPull(t *testing.T) {
	db, g := builtin.serveNotes(t, alicesNote)
	w := startWatch(t, g.Model(alice, testkit.OverConnect))
	db.Exec("UPDATE notes SET body = 'first'")
	testkit.Eventually(t, "the stream wakes", func() bool { return len(w.changed) > 0 })
	time.Sleep(quietSpell)
	// The looks that a new stream gets, at the first poll and when its ledger is read, may find the change too.
	if said := len(w.changed); said > 3 {
		t.Fatalf("the stream said changed %d times for one write", said)
	}
}

func TestWatchSurvivesARestartOfTheDatabase(t *testing.T) {
	t.Parallel()
	cluster := testkit.NewCluster(t)
	db := cluster.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	w := startWatch(t, db.Serve().Model(alice, testkit.OverConnect))
	db.Close()
	testkit.Check(t, cluster.Stop())
	w.expectQuiet("the database going down")
	testkit.Check(t, cluster.Restart(t.Context()))
	db.Exec(alicesNote)
	w.expectWake("a write after the restart")
}
