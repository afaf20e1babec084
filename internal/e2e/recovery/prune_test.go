package recovery

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestPruneKeepsWhatIsYoungOrNeededAndSaysWhy(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('n1', 'a', ''), ('n2', 'a', ''), ('unseen', 'b', '')")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("notes", "draft", note(""))
	phone.Delete("notes", "draft")
	phone.Sync()
	db.Exec("DELETE FROM notes WHERE id <> 'n2'")
	const records = "SELECT key FROM syncgate.clocks UNION ALL SELECT key FROM syncgate.ghosts"

	expectText(t, db.Run("prune", "--older-than", "30d"), "Dropped 0 tombstones", "Kept 3 records younger than 30d")
	expectText(t, db.Run("prune", "--older-than", "0s", "--dry-run"), "Would drop 1 tombstone, 1 delete", "Would keep 1 tombstone for 1 device")
	db.Expect(records, "n1", "n2", "unseen", "draft")
	expectText(t, db.Run("prune", "--older-than", "0s"), "Dropped 1 tombstone, 1 delete", "Kept 1 tombstone for 1 device", "SUBJECT")
	db.Expect(records, "n1", "n2")

	// The tombstone is needed until the device has confirmed its page.
	phone.PullPage()
	if pruned := prune(t, db); pruned.Needed != 1 {
		t.Fatalf("got %+v", pruned)
	}
	testkit.Settle(phone)
	prune(t, db)
	db.Expect(records, "n2")

	for _, flags := range []string{"", "--older-than 30", "--older-than -1h", "--older-than 1d --devices-unseen 0s"} {
		expectText(t, failing(t, db, append([]string{"prune"}, strings.Fields(flags)...)...), "such as")
	}
}

func TestDeviceGetsAKeyThatIsUsedAgainAfterAPrune(t *testing.T) {
	t.Parallel()
	for name, forget := range map[string]bool{"known": false, "forgotten": true} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotes(t)
			phone := g.StockClient(alice)
			write(phone, 1, 3)
			phone.Put("notes", "draft", note(""))
			phone.Delete("notes", "draft")
			phone.Sync()
			phone.Delete("notes", "n1")
			db.Exec("DELETE FROM notes WHERE id = 'n2'")
			testkit.Settle(phone)
			if forget {
				db.Exec(forgetAll)
			}
			prune(t, db)
			db.Expect("SELECT key FROM syncgate.clocks UNION ALL SELECT key FROM syncgate.ghosts", "n3")

			db.Exec("INSERT INTO notes SELECT unnest('{n1,n2,draft}'::text[]), 'a', 'again'")
			// Its old deletes come again, and must not take the new rows.
			phone.Exec("SELECT cloudsync_network_reset_sync_version()")
			testkit.Settle(phone)
			phone.Expect("notes", "n1|a|again", "n2|a|again", "draft|a|again", "n3|a|milk")
			phone.Put("notes", "n1", cells{"body": "edited"})
			phone.Delete("notes", "n2")
			testkit.Settle(phone, g.Model(alice, testkit.OverConnect))
			db.Expect("TABLE notes", "n1|a|edited", "draft|a|again", "n3|a|milk")
		})
	}
}

func TestDeviceThatWasAwayDuringAPruneBringsNoRowBack(t *testing.T) {
	t.Parallel()
	for name, comeBack := range map[string]func(*testkit.StockClient){
		"with nothing new": func(*testkit.StockClient) {},
		"with an edit":     func(c *testkit.StockClient) { c.Put("notes", "n1", cells{"body": "edited"}) },
		"sending all":      func(c *testkit.StockClient) { c.Exec("SELECT cloudsync_network_reset_sync_version()") },
	} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotes(t, "ALTER TABLE notes DISABLE ROW LEVEL SECURITY")
			phone, waiting := g.StockClient(alice), g.Model(bob, testkit.OverConnect)
			waiting.Put("notes", "bad", cells{"body": "\x00"})
			waiting.Sync()
			write(phone, 1, 2)
			testkit.Settle(phone)
			db.Exec("DELETE FROM notes WHERE id = 'n1'; UPDATE syncgate.devices SET seen_at = now() - interval '200 days'")
			expectText(t, db.Run("prune", "--older-than", "0s", "--devices-unseen", "180d"),
				"Forgot 1 device.", "Kept 1 unseen device with waiting rows", "Dropped 1 tombstone")

			comeBack(phone)
			for range 3 {
				phone.Sync()
			}
			write(phone, 3, 3)
			phone.Put("notes", "n2", cells{"body": "edited"})
			phone.Sync()
			db.Expect("TABLE notes", "n2|a|edited", "n3|a|milk")
			want := map[bool]string{true: "0", false: "1"}[name == "with nothing new"]
			db.Expect("SELECT count(*) FROM syncgate.rejections WHERE NOT will_retry", want)
		})
	}
}

func TestRowsLeaveADeviceWhoseMembershipWasDeletedAndPruned(t *testing.T) {
	db, g := serveNotes(t, `INSERT INTO notes VALUES ('shared', 'b', '');
		CREATE TABLE members (guest text PRIMARY KEY); INSERT INTO members VALUES ('a');
		CREATE VIEW guests AS TABLE members; GRANT SELECT ON guests TO authenticated;
		CREATE POLICY guest ON notes FOR SELECT USING (auth.user_id() IN (TABLE guests))`)
	db.Enable("members")
	phone := g.Model(alice, testkit.OverConnect)
	testkit.Settle(phone)
	phone.Expect("notes", "shared|b|")
	db.Exec("DELETE FROM members")
	if pruned := prune(t, db); pruned.Tombstones != 1 {
		t.Fatalf("got %+v", pruned)
	}
	phone.Sync()
	phone.Expect("notes")
}

func TestDumpHoldsNoTraceOfAnErasedUser(t *testing.T) {
	const secret = "erased@example.com"
	db, g := serveNotes(t, "CREATE TABLE old (id text PRIMARY KEY); INSERT INTO old VALUES ('"+secret+"');"+
		"CREATE POLICY friend ON notes FOR SELECT USING (auth.user_id() = 'b')")
	db.Enable("old")
	db.Disable("old")
	erased := testkit.NewUser(secret)
	phone, laptop, friend := g.StockClient(erased), g.Model(erased, testkit.OverConnect), g.StockClient(bob)
	phone.Put("notes", secret, cells{"owner": secret, "body": secret})
	laptop.Put("notes", secret+"/draft", cells{"owner": secret})
	laptop.Delete("notes", secret+"/draft")
	testkit.Settle(phone, laptop, friend)
	laptop.Put("notes", secret+"/refused", cells{"owner": "b"})
	laptop.Push()

	db.Exec("DELETE FROM notes WHERE owner = $1; DELETE FROM old", secret)
	db.Run("devices", "forget", "--force", "--subject", secret)
	testkit.Settle(friend)
	db.Run("prune", "--older-than", "0s")
	expectNoTrace := func() {
		t.Helper()
		dump, site := db.DumpAsSQL(), phone.Site()
		for _, trace := range []string{secret, hex.EncodeToString([]byte(secret)), hex.EncodeToString(site[:])} {
			if at := strings.Index(dump, trace); at >= 0 {
				t.Fatalf("the dump has: %s", dump[strings.LastIndex(dump[:at], "\n"):at+len(trace)])
			}
		}
	}
	expectNoTrace()
	db.Expect("SELECT count(*) FROM syncgate.transfers WHERE data IS NOT NULL", "0")

	// Even with a token that still works, the user's phone does not put the rows back.
	for range 3 {
		phone.Sync()
	}
	db.Expect("SELECT id FROM notes UNION ALL SELECT reason FROM syncgate.rejections")
}

func TestOneDeviceCanMakeTheServerRememberOnlySoMuch(t *testing.T) {
	db, g := serveNotes(t)
	phone := g.Model(alice, testkit.OverConnect)
	for n := range 10_050 {
		phone.Put("notes", fmt.Sprint(n), note(""))
		phone.Delete("notes", fmt.Sprint(n))
	}
	phone.Sync()
	db.Expect("SELECT count(*) FROM syncgate.ghosts", "10000")
	db.Exec("INSERT INTO notes SELECT n, 'a', '' FROM generate_series(0, 10049) n WHERE n::text NOT IN (SELECT key FROM syncgate.ghosts)")
	testkit.Settle(phone)
	db.Expect(countNotes, "50")
}

func TestKeysOfADroppedTableGoOnceAnEmptyOneHasSynced(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('n1', 'a', '')")
	phone := g.Model(alice, testkit.OverConnect)
	testkit.Settle(phone)
	db.Exec("DROP TABLE notes")
	expectText(t, db.Run("prune", "--older-than", "0s"), "Kept 1 tombstone", "an empty table with its name")
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	testkit.Settle(phone)
	prune(t, db)
	db.Expect("SELECT key FROM syncgate.clocks")
}

func TestPruneWarnsThatAShortAbsenceCannotBeTold(t *testing.T) {
	db, _ := serveNotes(t)
	expectText(t, db.Run("prune", "--older-than", "30d", "--devices-unseen", "30m", "--dry-run"), "only once an hour")
}
