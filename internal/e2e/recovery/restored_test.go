package recovery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestRestoredStockClientGetsItsLaterRowsAndSendsItsNextOnes(t *testing.T) {
	t.Parallel()
	send := func(c *testkit.StockClient) { c.Exec("SELECT cloudsync_network_send_changes()") }
	syncWithoutPage := func(c *testkit.StockClient) {
		c.LoseReply = func(_, url string) bool { return strings.HasSuffix(url, "/check") }
		_ = c.TrySync()
		c.LoseReply = nil
	}
	sync, nothing := (*testkit.StockClient).Sync, func(*testkit.StockClient) {}
	for name, c := range map[string]struct{ afterEachWrite, afterRestore func(*testkit.StockClient) }{
		"writes first":                         {sync, nothing},
		"syncs first":                          {sync, sync},
		"syncs first, and gets no page":        {sync, syncWithoutPage},
		"had not pulled since, writes first":   {send, nothing},
		"had not pulled since, syncs first":    {send, sync},
		"had lost every page, and syncs first": {syncWithoutPage, sync},
	} {
		t.Run(name, func(t *testing.T) {
			onEachEngine(t, func(_ *testing.T, db *testkit.Database, g *testkit.Gateway) {
				phone := g.StockClient(alice)
				write(phone, 1, 1)
				phone.Sync()
				backup := phone.Backup()
				for n := 2; n <= 6; n++ {
					write(phone, n, n)
					c.afterEachWrite(phone)
				}
				phone.Restore(backup)
				c.afterRestore(phone)
				write(phone, 7, 7)
				testkit.Settle(phone)
				db.Expect(countNotes, "7")
			})
		})
	}
}

// A client that only sends, and has nothing new, makes the same request whether it was restored or not.
func TestRestoredStockClientThatNeverPullsResetsItsVersions(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.StockClient(alice)
	send := func() { phone.Exec("SELECT cloudsync_network_send_changes()") }
	write(phone, 1, 1)
	phone.Sync()
	backup := phone.Backup()
	write(phone, 2, 6)
	send()
	phone.Restore(backup)
	phone.Exec("SELECT cloudsync_network_set_token(?)", alice.Token())
	send()
	write(phone, 7, 7)
	send()
	db.Expect(countNotes, "6")

	phone.Exec("SELECT cloudsync_network_reset_sync_version()")
	send()
	db.Expect(countNotes, "7")
}

func TestRestoredDeviceLosesWhatItHadDeletedAndKeepsItsEditOfARowThatLeftAndReturned(t *testing.T) {
	t.Parallel()
	for _, transport := range testkit.Transports {
		t.Run(transport.String(), func(t *testing.T) {
			db, g := serveNotes(t)
			phone := g.Model(alice, transport)
			write(phone, 1, 2)
			phone.Sync()
			phone.Put("notes", "draft", note("never sent"))
			backup := phone.Copy()
			phone.Delete("notes", "n1")
			phone.Delete("notes", "draft")
			for _, owner := range []string{"b", "a"} {
				db.Exec("UPDATE notes SET owner = $1 WHERE id = 'n2'", owner)
				testkit.Settle(phone)
			}
			backup.Put("notes", "n2", cells{"body": "edited"})
			testkit.Settle(backup)
			db.Expect("TABLE notes", "n2|a|edited")
			expectText(t, g.Log(), "went back in time")
		})
	}
}

func TestRestoredDeviceMayUseAKeyThatItsLaterSelfDeletedBeforeTheServerHadIt(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.StockClient(alice)
	write(phone, 1, 1)
	phone.Sync()
	backup := phone.Backup()
	write(phone, 2, 2)
	phone.Delete("notes", "n2")
	phone.Sync()
	phone.Restore(backup)
	testkit.Settle(phone)
	write(phone, 2, 2)
	testkit.Settle(phone)
	db.Expect("SELECT id FROM notes", "n1", "n2")
	phone.Delete("notes", "n2")
	testkit.Settle(phone)
	db.Expect("SELECT id FROM notes", "n1")
}

func TestCopiesOfOneFileConverge(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db *testkit.Database, g *testkit.Gateway) {
		phone, tablet := g.StockClient(alice), g.StockClient(alice)
		write(phone, 1, 1)
		phone.Sync()
		tablet.Restore(phone.Backup())
		// The phone is far busier, so its version is always the higher one.
		for round := range 4 {
			for n := 10 * (round + 1); n < 10*(round+1)+3; n++ {
				write(phone, n, n)
				phone.Sync()
			}
			tablet.Sync()
			write(tablet, 2+round, 2+round)
		}
		phone.Delete("notes", "n1")
		tablet.Put("notes", "n10", cells{"body": "edited"})
		testkit.Settle(phone, tablet, phone, tablet)
		db.Expect(countNotes, "16")
		phone.Expect("notes", db.Query("TABLE notes").Lines()...)
		expectText(t, g.Log(), "share a site id")
	})
}

func TestCopiesThatTakeTurnsPageByPageBothFinishAndThenRest(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes SELECT n, 'a', '' FROM generate_series(1, 12) n")
	phone := g.Model(alice, testkit.OverConnect)
	phone.MaxBytes = 1
	tablet := phone.Copy()
	for range 16 {
		phone.PullPage()
		tablet.PullPage()
	}
	phone.ExpectInSync()
	tablet.ExpectInSync()
	db.Exec("UPDATE notes SET body = 'new' WHERE id = '1'")
	for _, d := range []*testkit.Model{phone, tablet} {
		if got := d.Pull(); len(got) != 1 {
			t.Fatalf("got %d changes, want the one cell", len(got))
		}
	}
}

func TestPullThatWasHeldUpCostsNoDownloadAndMakesNoCopy(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.Model(alice, testkit.OverStockRoutes)
	late := phone.CopyPull()
	for n := range 3 {
		db.Exec("INSERT INTO notes VALUES ($1::text, 'a', '')", n)
		phone.Sync()
	}
	for range 2 {
		late()
		if got := phone.Pull(); len(got) > 0 {
			t.Fatalf("got %d changes again", len(got))
		}
	}
	db.Expect("SELECT copied FROM syncgate.devices", "0")
}

func TestRequestThatWasHeldUpDoesNotCostANewRowUnderADeletedKey(t *testing.T) {
	db, g := serveNotes(t)
	for n, copyRequest := range []func(*testkit.Model) func(){(*testkit.Model).CopyPull, (*testkit.Model).CopyPush} {
		for _, syncsFirst := range []bool{false, true} {
			phone, key := g.Model(alice, testkit.OverConnect), fmt.Sprint(n, syncsFirst)
			phone.Put("notes", key, note("first"))
			arrive := copyRequest(phone)
			phone.Sync()
			db.Exec("DELETE FROM notes WHERE id = $1", key)
			testkit.Settle(phone)
			// The phone never hears of this life of the row.
			db.Exec("INSERT INTO notes VALUES ($1, 'a', 'second')", key)
			db.Exec("DELETE FROM notes WHERE id = $1", key)
			if arrive(); syncsFirst {
				phone.Sync()
			}
			phone.Put("notes", key, note("third"))
			testkit.Settle(phone)
			db.Expect("SELECT body FROM notes WHERE id = '"+key+"'", "third")
		}
	}
}

func TestRestoredDeviceDoesNotBringPrunedRowsBack(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.StockClient(alice)
	write(phone, 1, 2)
	phone.Sync()
	backup := phone.Backup()
	write(phone, 3, 6)
	phone.Sync()
	db.Exec("DELETE FROM notes WHERE id = 'n1'")
	testkit.Settle(phone)
	if pruned := prune(t, db); pruned.Tombstones != 1 {
		t.Fatalf("got %+v", pruned)
	}

	phone.Restore(backup)
	phone.Exec("SELECT cloudsync_network_set_token(?)", alice.Token())
	phone.Exec("SELECT cloudsync_network_sync(0, 1)")
	write(phone, 7, 7)
	for range 3 {
		phone.Sync()
	}
	db.Expect("SELECT id FROM notes", "n2", "n3", "n4", "n5", "n6", "n7")
	expectText(t, db.Run("rejections", "list"), "'n1'", "final", "start an empty database")
	testkit.Settle(g.StockClient(alice))
}

func TestAnotherUserOnTheSameStockDatabaseKeepsTheFirstOnesRows(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('his', 'b', '')")
	phone := g.StockClient(alice)
	write(phone, 1, 1)
	phone.Sync()
	phone.User = bob
	for range 3 {
		phone.Sync()
	}
	phone.Expect("notes", "n1|a|milk", "his|b|")
	db.Expect("TABLE notes", "n1|a|milk", "his|b|")
	db.Expect("SELECT subject, reason FROM syncgate.rejections JOIN syncgate.devices d ON d.id = device_id", "b|denied")
	// The step: a database for each user.
	testkit.Settle(g.StockClient(bob))
}

// A backup's new row under a key that its later self used and deleted is the same request as that first insert, sent again.
func TestRestoredStockClientSyncsBeforeItUsesADeletedKeyAgain(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.StockClient(alice)
	write(phone, 1, 1)
	phone.Sync()
	backup := phone.Backup()
	write(phone, 2, 3)
	phone.Sync()
	db.Exec("DELETE FROM notes WHERE id <> 'n1'")
	testkit.Settle(phone)

	phone.Restore(backup)
	write(phone, 2, 2)
	testkit.Settle(phone)
	db.Expect("SELECT id FROM notes", "n1")

	phone.Restore(backup)
	phone.Sync()
	write(phone, 3, 3)
	testkit.Settle(phone, phone)
	db.Expect("SELECT id FROM notes", "n1", "n3")
}
