package behaviour

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// skipRetryWaits stands in for the minutes that can pass before a refused write is tried again.
func skipRetryWaits(db *testkit.Database) {
	db.Exec("UPDATE syncgate.devices SET retry_at = now() WHERE retry_at IS NOT NULL")
}

func listRejections(t *testing.T, g *testkit.Gateway, user testkit.User, site payload.SiteID) (all []*syncgatev1.Rejection) {
	t.Helper()
	for after := int64(0); ; {
		reply, err := g.Client(user).ListRejections(t.Context(), connect.NewRequest(&syncgatev1.ListRejectionsRequest{SiteId: site[:], AfterId: after}))
		testkit.Check(t, err)
		all = append(all, reply.Msg.GetRejections()...)
		if after = reply.Msg.GetNextAfterId(); after == 0 {
			return all
		}
	}
}

// expectListed checks a device's rejections, each written as "key body will_retry".
func expectListed(t *testing.T, m *testkit.Model, want ...string) {
	t.Helper()
	var got []string
	for _, r := range listRejections(t, m.Gateway, m.User, m.Site) {
		got = append(got, fmt.Sprint(r.GetKey()[0].GetText(), " ", r.GetChange().GetValues()["body"].GetText(), " ", r.GetWillRetry()))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Fatalf("%s lists the rejections %q, want %q", m, got, want)
	}
}

func TestDeniedUpdateOrDeleteIsUndoneKeptAndNeverTriedAgain(t *testing.T) {
	db, g := builtin.serveNotes(t, bobsNotes, "CREATE POLICY readers ON notes FOR SELECT USING (body <> 'hidden')")
	phone := g.Model(alice, testkit.OverStockRoutes)
	phone.Sync()
	phone.Put("notes", "n1", cells{"body": "mine"})
	phone.Delete("notes", "n2")
	phone.Put("notes", "n3", cells{"body": "late"})
	db.Exec("UPDATE notes SET body = 'hidden' WHERE id = 'n3'")
	phone.Sync()
	phone.Expect("notes", "n1|b|one", "n2|b|two")
	expectListed(t, phone, "n1 mine false", "n2  false", "n3 late false")

	db.Exec("CREATE POLICY writers ON notes USING (true)")
	skipRetryWaits(db)
	phone.Put("notes", "n4", note("a", "new"))
	phone.Sync()
	db.Expect("TABLE notes", "n1|b|one", "n2|b|two", "n3|b|hidden", "n4|a|new")
	db.Exec("UPDATE notes SET body = 'a later edit'")
	expectRowCount(t, phone, "notes", 4)
}

func TestWaitingRowLandsByItself(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ obstacle, remedy string }{
		"its parent": {"CREATE TABLE folders (id text PRIMARY KEY); ALTER TABLE notes ADD FOREIGN KEY (body) REFERENCES folders",
			"INSERT INTO folders VALUES ('second')"},
		"its membership": {membersTable + "CREATE POLICY member ON notes AS RESTRICTIVE USING (EXISTS (SELECT my_teams()))", aliceJoins},
		"a wider type":   {"ALTER TABLE notes ALTER body TYPE varchar(2)", "ALTER TABLE notes ALTER body TYPE text"},
	} {
		t.Run(name, func(t *testing.T) {
			db, g := builtin.serveNotes(t)
			phone := g.Model(alice, testkit.OverConnect)
			db.Exec(c.obstacle)
			phone.Put("notes", "n1", note("a", "first"))
			phone.Put("notes", "n2", note("a", "second"))
			phone.Sync()
			phone.Put("notes", "n1", cells{"body": "second"})
			phone.Delete("notes", "n2")
			phone.Sync()
			phone.Expect("notes", "n1|a|second")
			expectListed(t, phone, "n1 second true")

			db.Exec(c.remedy)
			skipRetryWaits(db)
			phone.Pull()
			db.Expect("TABLE notes", "n1|a|second")
			phone.ExpectInSync()
			expectListed(t, phone)
		})
	}
}

func TestRowsThatCameBeforeTheirMigrationLandAfterIt(t *testing.T) {
	const tasksTable, migration = "id text PRIMARY KEY, owner text", "ALTER TABLE notes ADD stars integer;"
	db, g := builtin.serveNotes(t)
	staging := testkit.NewDatabase(t)
	staging.Exec(testkit.NotesSchema + migration + privateTable("tasks", tasksTable))
	staging.Enable("notes", "tasks")
	phone := staging.Serve().Model(alice, testkit.OverConnect)
	phone.Gateway = g
	phone.Put("notes", "n1", cells{"owner": "a", "stars": 5})
	phone.Put("tasks", "kept", cells{"owner": "a"})
	phone.Put("tasks", "cancelled", cells{"owner": "a"})
	phone.Sync()
	phone.Delete("tasks", "cancelled")
	phone.Sync()

	db.Exec(migration + privateTable("tasks", tasksTable))
	db.Enable("tasks")
	skipRetryWaits(db)
	phone.Pull()
	db.Expect("TABLE notes", "n1|a|NULL|5")
	db.Expect("TABLE tasks", "kept|a")
	phone.ExpectInSync()
	expectListed(t, phone)
}

func TestOnlyRejectionsThatAreNotTriedAgainAgeOut(t *testing.T) {
	db, g := builtin.serveNotes(t, bobsNotes, "CREATE POLICY readers ON notes FOR SELECT USING (true)")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Put("notes", "n1", cells{"body": "old"})
	phone.Put("notes", "n4", note("b", "waiting"))
	phone.Sync()
	db.Exec("UPDATE syncgate.rejections SET created_at = now() - interval '2 hours'")
	phone.Put("notes", "n2", cells{"body": "recent"})
	phone.Sync()
	// A gateway does this every few minutes.
	db.Login(testkit.Authenticator).Exec("SELECT syncgate.sweep('1 hour')")
	expectListed(t, phone, "n2 recent false", "n4 waiting true")
}

func TestWaitingRowIsTriedOnEachPushUnderTheCurrentTokenAndPullsBackOff(t *testing.T) {
	db, g := builtin.serveNotes(t, "CREATE POLICY team ON notes USING (owner = auth.jwt() ->> 'team')")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("notes", "n1", note("red", "early"))
	phone.Push()
	const pulls = 12
	for range pulls {
		phone.Pull()
	}
	if tries := listRejections(t, g, alice, phone.Site)[0].GetAttempts(); tries < 1 || tries > pulls/2 {
		t.Errorf("the row was tried %d times in %d pulls", tries, pulls)
	}
	phone.User = withClaims(alice, map[string]any{"team": "red"})
	phone.Put("notes", "n2", note("a", ""))
	phone.Push()
	db.Expect("TABLE notes", "n1|red|early", "n2|a|")
}

func TestMembershipLaterInThePushAllowsTheRowBeforeIt(t *testing.T) {
	db, g := builtin.serveNotes(t, directPolicy, "GRANT INSERT ON members TO authenticated")
	db.Enable("members")
	expectPush(t, newCaller(t, g, alice).push(testkit.Write("notes", "n1", note("b", "")), testkit.Write("members", "a", cells{"team": "b"})), 2, 0)
	db.Expect("TABLE notes", "n1|b|")
}

func TestFullStoreOfRejectionsLeavesThePushUnacknowledged(t *testing.T) {
	t.Parallel()
	for setting, limit := range map[string]string{"SYNCGATE_MAX_REJECTIONS": "2", "SYNCGATE_MAX_REJECTION_BYTES": "5000"} {
		t.Run(setting, func(t *testing.T) {
			db := builtin.notesDatabase(t)
			g := db.Serve(testkit.Env{setting: limit})
			large := strings.Repeat("x", 2000) // It compresses well, and must count in full.
			for i, transport := range []testkit.Transport{testkit.OverConnect, testkit.OverStockRoutes} {
				user := testkit.NewUser(fmt.Sprint("user", i))
				phone := g.Model(user, transport)
				for n := range 4 {
					phone.Put("notes", fmt.Sprint(i, "refused", n), note("b", large))
				}
				phone.Put("notes", fmt.Sprint(i, "good"), note(user.Subject, ""))
				_, err := phone.TryPush()
				if kept := len(listRejections(t, g, user, phone.Site)); kept > 2 || len(phone.Unsent()) == 0 {
					t.Fatalf("%s: %d rows are kept and %d cells unsent; the error is %v", phone, kept, len(phone.Unsent()), err)
				}
				db.Expect("SELECT id FROM notes WHERE owner <> 'b'", fmt.Sprint(i, "good"))
				db.Exec("CREATE POLICY everyone ON notes USING (true)")
				phone.Push()
				expectNothing(t, "unsent changes", phone.Unsent())
				db.Expect("SELECT count(*) FROM notes", "5")
				db.Exec("DROP POLICY everyone ON notes; DELETE FROM notes")
			}
		})
	}
}

func TestRejectionsAreListedOnlyToTheirOwnDevice(t *testing.T) {
	_, g := builtin.serveNotes(t)
	phone := g.Model(alice, testkit.OverConnect)
	const refused = 230
	for n := range refused {
		phone.Put("notes", fmt.Sprint(n), note("b", "secret"))
	}
	phone.Push()
	own, bobs, tablets := listRejections(t, g, alice, phone.Site), listRejections(t, g, bob, phone.Site), listRejections(t, g, alice, testkit.NewSiteID())
	if len(own) != refused || len(bobs)+len(tablets) > 0 {
		t.Fatalf("the device lists %d of %d, another user %d and another device %d", len(own), refused, len(bobs), len(tablets))
	}
}

func TestInventedSiteIDsDoNotGrowTheLedger(t *testing.T) {
	db := builtin.notesDatabase(t, alicesNote)
	g := db.Serve(testkit.Env{"SYNCGATE_MAX_DEVICES": "2"})
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	g.Model(alice, testkit.OverConnect).Sync()
	_, err := g.Model(alice, testkit.OverConnect).TryPullPage()
	expectCode(t, err, connect.CodeResourceExhausted, "device")
	_, err = g.Model(alice, testkit.OverStockRoutes).TryPullPage()
	expectStatus(t, err, 429, "device")
	db.Expect("SELECT count(*) FROM syncgate.devices", "2")
	testkit.Settle(phone, g.Model(bob, testkit.OverConnect))
}
