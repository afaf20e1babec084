package recovery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestForgottenStockClientLosesNoWriteAndIsMendedByAnEmptyDatabase(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('gone', 'a', ''), ('his', 'b', '')")
	phone := g.StockClient(alice)
	write(phone, 1, 1)
	phone.Sync()
	write(phone, 2, 2)
	db.Exec(forgetAll + "; DELETE FROM notes WHERE id IN ('gone', 'his')")
	phone.Sync()
	phone.Sync()
	// Nothing on record says that the device has "gone", or that it lacks "his".
	phone.Expect("notes", "gone|a|", "n1|a|milk", "n2|a|milk")
	if tombstones := phone.Exec("SELECT pk FROM cloudsync_changes WHERE cl % 2 = 0"); len(tombstones) > 0 {
		t.Fatalf("it was sent the tombstones %q", tombstones.Lines())
	}

	expectText(t, g.Log(), "a forgotten device is back")
	phone.Put("notes", "gone", cells{"body": "edited"})
	phone.Sync()
	db.Expect("SELECT id FROM notes", "n1", "n2")
	testkit.Settle(g.StockClient(alice))
}

func TestForgottenDeviceThatIsRestoredAfterAPruneLosesNoNewWrite(t *testing.T) {
	t.Parallel()
	for name, syncsFirst := range map[string]bool{"writes first": false, "syncs first": true} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotes(t, "INSERT INTO notes VALUES ('his', 'b', '')")
			phone := g.StockClient(alice)
			write(phone, 1, 1)
			phone.Sync()
			backup := phone.Backup()
			write(phone, 2, 6)
			phone.Sync()
			db.Exec(forgetAll + "; DELETE FROM notes WHERE id = 'his'")
			prune(t, db)
			if phone.Restore(backup); syncsFirst {
				phone.Sync()
			}
			write(phone, 7, 7)
			testkit.Settle(phone)
			db.Expect(countNotes, "7")
		})
	}
}

func TestOldDeleteUnderANewIssuerSparesARowThatHasThePrunedKey(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('n2', 'a', '')")
	phone := g.StockClient(withIssuer("old"))
	write(phone, 1, 1)
	phone.Sync()
	phone.Delete("notes", "n1")
	db.Exec("DELETE FROM notes WHERE id = 'n2'")
	testkit.Settle(phone)
	prune(t, db)
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', 'again'), ('n2', 'a', 'again')")
	phone.User = withIssuer("new")
	for range 3 {
		phone.Sync()
	}
	db.Expect(countNotes, "2")
	db.Run("devices", "carry-over", "--from-issuer", "old", "--to-issuer", "new")
	db.Expect("SELECT DISTINCT subject FROM syncgate.transfers", "new#a")
	testkit.Settle(phone)
}

func TestForgetSubjectTakesAllOfAUsersDevicesOrNone(t *testing.T) {
	db, g := serveNotes(t)
	phone, laptop, his := g.Model(alice, testkit.OverStockRoutes), g.Model(alice, testkit.OverConnect), g.Model(bob, testkit.OverStockRoutes)
	write(phone, 1, 1)
	testkit.Settle(phone, laptop, his)
	laptop.Put("notes", "refused", cells{"owner": "b"})
	laptop.Push()

	expectText(t, failing(t, db, "devices", "forget", "--subject", "a"), "1 waiting row", "nothing was forgotten", "--force")
	db.Expect("SELECT subject FROM syncgate.devices", "a", "a", "b")
	db.Expect("SELECT count(*) > 0 FROM syncgate.transfers WHERE subject = 'a'", "1")
	expectText(t, failing(t, db, "devices", "forget", "--subject", ""), "--subject is empty")
	expectText(t, failing(t, db, "devices", "forget", "--subject", "a", "1"), "either an ID or --subject")
	expectText(t, failing(t, db, "devices", "forget", "--subject", "A"), "has no devices")

	expectText(t, db.Run("devices", "forget", "--force", "--subject", "a"), "0 refused rows", "1 refused row (1 waiting)")
	db.Expect("SELECT subject FROM syncgate.devices UNION SELECT subject FROM syncgate.transfers UNION SELECT reason FROM syncgate.rejections", "b")
}

func TestForgetSeesARowThatARunningPushLeavesWaiting(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.Model(alice, testkit.OverConnect)
	write(phone, 1, 1)
	phone.Sync()
	holder := db.Begin()
	holder.Exec("UPDATE notes SET body = 'locked'")
	phone.Put("notes", "n1", cells{"body": "edited"})
	phone.Put("notes", "refused", cells{"owner": "b"})
	done := make(chan error, 2)
	go func() {
		_, err := phone.TryPush()
		done <- err
	}()
	db.AwaitLockWaits(1)
	var output strings.Builder
	forget := testkit.Command(t, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}, "devices", "forget", "1")
	forget.Stderr = &output
	go func() { done <- forget.Run() }()
	db.AwaitLockWaits(2)
	holder.Exec("ROLLBACK")
	if first, second := <-done, <-done; (first == nil) == (second == nil) {
		t.Fatalf("got %v and %v, want the push to succeed and the command to fail", first, second)
	}
	expectText(t, output.String(), "1 waiting row")
	db.Expect("SELECT count(*) FROM syncgate.rejections", "1")
}

func withIssuer(issuer string) testkit.User {
	return testkit.User{Subject: "a", Role: "authenticated", Claims: map[string]any{"iss": issuer}}
}

func TestCarriedOverDeviceLosesRowsThatWereDeletedWhileTheIssuerChanged(t *testing.T) {
	t.Parallel()
	for name, syncsFirst := range map[string]int{"before it syncs again": 0, "after one sync": 1, "after it has sent everything again": 3} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotes(t, "INSERT INTO notes VALUES ('gone', 'a', ''), ('back', 'a', ''); ALTER TABLE notes ADD CONSTRAINT fit CHECK (body <> 'soon')")
			phone := g.StockClient(withIssuer("https://old#1"))
			phone.Put("notes", "waits", note("soon"))
			for _, owner := range []string{"a", "b", "a"} {
				db.Exec("UPDATE notes SET owner = $1 WHERE id = 'back'", owner)
				phone.Sync()
			}
			g.Model(bob, testkit.OverConnect).Sync()
			db.Exec("DELETE FROM notes WHERE id = 'gone'; UPDATE notes SET body = 'new' WHERE id = 'back'")
			phone.User = withIssuer("https://new")
			write(phone, 1, 1)
			for range syncsFirst {
				phone.Sync()
			}

			if warned := strings.Contains(db.Run("doctor"), "issuer-changed"); warned != (syncsFirst > 0) {
				t.Errorf("doctor has warned: %v", warned)
			}
			expectText(t, failing(t, db, "devices", "carry-over", "--from-issuer", "https://old", "--to-issuer", "https://new"), "no device has that issuer")
			expectText(t, db.Run("devices", "carry-over", "--from-issuer", "https://old#1", "--to-issuer", "https://new"), "Carried over 1 device")
			db.Expect("SELECT subject FROM syncgate.devices", "https://new#a", "b")
			db.Exec("ALTER TABLE notes DROP CONSTRAINT fit")
			write(phone, 2, 2)
			testkit.Settle(phone)
			phone.Expect("notes", "back|a|new", "waits|a|soon", "n1|a|milk", "n2|a|milk")
		})
	}
}

func TestCarryOverTakesOneSubjectOrTokensWithoutAnIssuer(t *testing.T) {
	db, g := serveNotes(t)
	testkit.Settle(g.Model(alice, testkit.OverConnect), g.Model(bob, testkit.OverConnect))
	expectText(t, failing(t, db, "devices", "carry-over", "--from-issuer", "", "--to-issuer", "x"), "--from-issuer is empty")
	expectText(t, failing(t, db, "devices", "carry-over", "--subject", "a", "--to", "#role:anon"), "not the subject of one user")
	db.Run("devices", "carry-over", "--subject", "a", "--to", "x#alice")
	db.Run("devices", "carry-over", "--from-issuer", "none", "--to-issuer", "y")
	db.Expect("SELECT subject, quota_key FROM syncgate.devices", "x#alice|x#alice", "y#b|y#b")
}

// deviceWithoutLedger returns a device that was sent the row x at a higher length than the server's, and has then lost its ledger.
func deviceWithoutLedger(db *testkit.Database, g *testkit.Gateway, isForgotten bool) *testkit.StockClient {
	db.Exec("INSERT INTO notes VALUES ('x', 'a', 'old', 'old')")
	phone := g.StockClient(withIssuer("old"))
	for _, owner := range []string{"a", "b", "a"} {
		db.Exec("UPDATE notes SET owner = $1", owner)
		testkit.Settle(phone)
	}
	if isForgotten {
		db.Exec(forgetAll)
	} else {
		phone.User = withIssuer("new")
	}
	return phone
}

const titleColumn = "ALTER TABLE notes ADD title text"

func TestEditByADeviceWithoutItsLedgerSparesOtherOfflineEdits(t *testing.T) {
	t.Parallel()
	for _, isForgotten := range []bool{true, false} {
		for _, syncsFirst := range []bool{true, false} {
			t.Run(fmt.Sprint("forgotten: ", isForgotten, ", syncs first: ", syncsFirst), func(t *testing.T) {
				db, g := serveNotes(t, titleColumn)
				phone, laptop := deviceWithoutLedger(db, g, isForgotten), g.Model(alice, testkit.OverConnect)
				laptop.Sync()
				laptop.Put("notes", "x", cells{"body": "laptop"})
				if syncsFirst {
					phone.Sync()
				}
				phone.Put("notes", "x", cells{"title": "phone"})
				for range 3 {
					phone.Sync()
				}
				testkit.Settle(laptop, phone)
				db.Expect("TABLE notes", "x|a|laptop|phone")
			})
		}
	}
}

func TestEditUnderANewIssuerDoesNotBringADeletedRowBack(t *testing.T) {
	db, g := serveNotes(t, titleColumn)
	phone := deviceWithoutLedger(db, g, false)
	db.Exec("DELETE FROM notes; ALTER TABLE notes DISABLE ROW LEVEL SECURITY; ALTER TABLE notes ALTER owner DROP NOT NULL")
	phone.Put("notes", "x", cells{"title": "edited"})
	for range 3 {
		phone.Sync()
	}
	db.Run("devices", "carry-over", "--from-issuer", "old", "--to-issuer", "new")
	testkit.Settle(phone)
	db.Expect("TABLE notes")
}
