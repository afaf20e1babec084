package behaviour

import (
	"fmt"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const (
	bobsNotes    = "INSERT INTO notes VALUES ('n1', 'b', 'one'), ('n2', 'b', 'two'), ('n3', 'b', 'three')"
	membersTable = `CREATE TABLE members (id text PRIMARY KEY, team text); GRANT SELECT ON members TO authenticated;
		CREATE FUNCTION my_teams() RETURNS SETOF text LANGUAGE sql STABLE SECURITY DEFINER
		AS 'SELECT team FROM public.members WHERE id = auth.user_id()';`
	directPolicy   = membersTable + "CREATE POLICY team ON notes USING (owner IN (SELECT team FROM members WHERE members.id = auth.user_id()))"
	functionPolicy = membersTable + "CREATE POLICY team ON notes USING (owner IN (SELECT my_teams()))"
	aliceJoins     = "INSERT INTO members VALUES ('a', 'b')"
	aliceLeaves    = "DELETE FROM members WHERE id = 'a'"
)

// An accessRule is one way for alice to gain and lose bob's notes.
type accessRule struct {
	name, schema string
	// alsoSynced and declared name a table, or are empty.
	alsoSynced, declared string
	grant, revoke        string
}

var accessRules = []accessRule{
	{name: "a column", schema: "ALTER TABLE notes ADD guest text; CREATE POLICY guest ON notes USING (guest = auth.user_id())",
		grant: "UPDATE notes SET guest = 'a'", revoke: "UPDATE notes SET guest = NULL"},
	{name: "a table", schema: directPolicy, grant: aliceJoins, revoke: aliceLeaves},
	{name: "a synced table", schema: directPolicy, alsoSynced: "members", grant: aliceJoins, revoke: aliceLeaves},
	{name: "a function", schema: functionPolicy, grant: aliceJoins, revoke: aliceLeaves},
	{name: "a declared table", schema: functionPolicy, declared: "members", grant: aliceJoins, revoke: "TRUNCATE members"},
	{name: "the policy", grant: "CREATE POLICY everyone ON notes USING (true)", revoke: "DROP POLICY everyone ON notes"},
	{name: "row security", grant: "ALTER TABLE notes DISABLE ROW LEVEL SECURITY", revoke: "ALTER TABLE notes ENABLE ROW LEVEL SECURITY"},
}

func (r accessRule) database(t *testing.T) *testkit.Database {
	db := builtin.notesDatabase(t, bobsNotes, r.schema)
	if r.alsoSynced != "" {
		db.Enable(r.alsoSynced)
	}
	if r.declared != "" {
		db.Exec("SELECT syncgate.declare_dependencies('notes', $1::text::regclass[])", "{"+r.declared+"}")
	}
	return db
}

func withClaims(user testkit.User, claims map[string]any) testkit.User {
	user.Claims = claims
	return user
}

func expectRowCount(t *testing.T, d testkit.Device, table string, want int) {
	t.Helper()
	d.Sync()
	if got := d.Rows(table).Lines(); len(got) != want {
		t.Fatalf("%s has %q in %s, want %d rows", d, got, table, want)
	}
	d.ExpectInSync()
}

func TestRowsFollowAccessAnyNumberOfTimes(t *testing.T) {
	t.Parallel()
	for i, rule := range accessRules {
		t.Run(rule.name, func(t *testing.T) {
			db := rule.database(t)
			g := db.Serve()
			var hers testkit.Device = g.Model(alice, testkit.Transports[i%len(testkit.Transports)])
			if rule.name == "a function" {
				hers = g.StockClient(alice)
			}
			his := g.Model(bob, testkit.OverConnect)
			expectRowCount(t, hers, "notes", 0)
			for round, doomed := range []string{"n2", "n3"} {
				db.Exec(rule.grant)
				expectRowCount(t, hers, "notes", 3-round)
				db.Exec(rule.revoke)
				expectRowCount(t, hers, "notes", 0)
				expectRowCount(t, his, "notes", 3-round)

				db.Exec(rule.grant)
				expectRowCount(t, hers, "notes", 3-round)
				// The second body sorts lower, so it cannot win by a tie.
				body := fmt.Sprint("edit ", 9-round)
				hers.Put("notes", "n1", cells{"body": body})
				hers.Delete("notes", doomed)
				expectRowCount(t, hers, "notes", 2-round)
				db.Expect("SELECT body FROM notes WHERE id = 'n1'", body)
				db.Exec(rule.revoke)
				expectRowCount(t, hers, "notes", 0)
				expectRowCount(t, his, "notes", 2-round)
			}
		})
	}
}

func TestRowsFollowTheGrantOnTheirTable(t *testing.T) {
	db, g := builtin.serveNotes(t, alicesNote)
	phone := g.Model(alice, testkit.OverStockRoutes)
	expectRowCount(t, phone, "notes", 1)
	db.Exec("REVOKE SELECT ON notes FROM authenticated")
	phone.Sync()
	phone.Expect("notes")
	db.Exec("GRANT SELECT ON notes TO authenticated")
	expectRowCount(t, phone, "notes", 1)
}

// Older minor releases keep a prepared statement's plan, and the policies in it, when its role loses a membership.
func TestRowsFollowARolesMemberships(t *testing.T) {
	db := builtin.notesDatabase(t, alicesNote, "INSERT INTO notes VALUES ('secret', 'b', 'one')")
	staff, clerk := db.Name+"_staff", db.Name+"_clerk"
	db.Exec(fmt.Sprintf(`CREATE ROLE %[1]s; CREATE ROLE %[2]s IN ROLE authenticated, %[1]s;
		CREATE POLICY staff ON notes TO %[1]s USING (true)`, staff, clerk))
	// A login of its own, so that other tests' gateways do not reconnect for these roles.
	login := db.Cluster.NewLogin(t, "NOINHERIT IN ROLE "+clerk)
	db.Exec("GRANT EXECUTE ON FUNCTION syncgate.gateway() TO " + login)
	g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(login) + "&pool_max_conns=1", "SYNCGATE_ALLOWED_ROLES": clerk})
	user := testkit.User{Subject: "a", Role: clerk}
	phone := g.Model(user, testkit.OverConnect)
	phone.Sync()
	phone.Expect("notes", "n1|a|milk", "secret|b|one")

	db.Exec("REVOKE " + staff + " FROM " + clerk)
	for _, device := range []*testkit.Model{g.Model(user, testkit.OverConnect), phone} {
		device.Sync()
		device.Expect("notes", "n1|a|milk")
	}
}

func TestRowsFollowATokensTimeThatAJSONPathReads(t *testing.T) {
	_, g := builtin.serveNotes(t, bobsNotes,
		"CREATE POLICY old_tokens ON notes USING (jsonb_path_query_first(auth.jwt(), '$.iat') < '2000')")
	phone := g.Model(withClaims(alice, map[string]any{"iat": 1000}), testkit.OverConnect)
	expectRowCount(t, phone, "notes", 3)
	phone.User = withClaims(alice, map[string]any{"iat": 3000})
	expectRowCount(t, phone, "notes", 0)
}

func TestRowsFollowTheTime(t *testing.T) {
	db, g := builtin.serveNotes(t, "ALTER TABLE notes ADD due float8",
		"CREATE POLICY timed ON notes FOR SELECT USING ((extract(epoch FROM now()) > due) = (body = 'opens'))")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	db.Exec("INSERT INTO notes SELECT id, 'b', id, extract(epoch FROM now()) + 1 FROM unnest('{opens,closes}'::text[]) id")
	phone.Sync()
	testkit.Eventually(t, "one row comes and the other goes", func() bool {
		phone.Sync()
		return phone.Has("notes", "opens") && !phone.Has("notes", "closes")
	})
}

// It does not run in parallel: a role that another test adds to the cluster rightly makes the next pull compare all rows.
func TestTokenRefreshResendsNothingAndIdlePollComparesNothing(t *testing.T) {
	const held = 3000
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + manyNotes("a", held))
	db.Enable("notes")
	db.Exec("ANALYZE")
	phone := db.Serve().Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Sync()
	before := rowsRead(db)
	phone.Gateway = db.Serve()
	expectNothing(t, "an idle poll", phone.Pull())
	phone.User = withClaims(alice, map[string]any{"jti": "next", "iat": time.Now().Unix(), "exp": time.Now().Add(2 * time.Hour).Unix()})
	expectNothing(t, "a pull with a refreshed token", phone.Pull())
	if read := rowsRead(db) - before; read == 0 || read > held/3 {
		t.Errorf("two idle polls read %d rows for a device that holds %d", read, held)
	}
	phone.Gateway = db.Serve()
	phone.User = withClaims(alice, map[string]any{"theme": "dark"})
	expectNothing(t, "a pull with a claim that no policy reads", phone.Pull())
}

func TestTypedChangesTellLostAccessFromADelete(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 2))
	site, cursor := testkit.NewSiteID(), ""
	pull := func() []*syncgatev1.Change {
		reply, err := g.Client(alice).Pull(t.Context(), connect.NewRequest(&syncgatev1.PullRequest{SiteId: site[:], Cursor: cursor, Decoded: true}))
		testkit.Check(t, err)
		cursor = reply.Msg.GetCursor()
		return reply.Msg.GetChanges()
	}
	pull()
	db.Exec("DELETE FROM notes WHERE id = 'a1'; UPDATE notes SET owner = 'b'")
	changes := pull()
	if len(changes) != 2 {
		t.Fatalf("got %v, want two removals", changes)
	}
	for _, c := range changes {
		if !c.GetDeleted() || c.GetAccessLost() != (c.GetKey()[0].GetText() == "a2") || len(c.GetValues()) > 0 {
			t.Errorf("got {%v}; a1 was deleted and a2 handed over", c)
		}
	}
}
