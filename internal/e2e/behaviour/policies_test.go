package behaviour

import (
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const alicesNote = "INSERT INTO notes VALUES ('n1', 'a', 'milk')"

func TestWriteToAnotherUsersRowChangesNothingAnywhere(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		t.Parallel()
		for name, change := range map[string]*syncgatev1.Change{
			"delete":                testkit.WriteAt("notes", "n1", nil, 2, 0),
			"delete without clocks": testkit.Delete("notes", "n1"),
			"edit at version 1000":  testkit.WriteAt("notes", "n1", cells{"body": "taken"}, 1, 1000),
			"edit that would lose":  testkit.WriteAt("notes", "n1", cells{"body": ""}, 1, 1),
			"edit without clocks":   testkit.Write("notes", "n1", note("b", "taken")),
			"re-insert":             testkit.WriteAt("notes", "n1", note("b", "taken"), 3, 1),
		} {
			t.Run(name, func(t *testing.T) {
				db, g := e.serveNotes(t, alicesNote)
				phone := g.Model(alice, testkit.OverConnect)
				phone.Sync()

				expectPush(t, newCaller(t, g, bob).push(change), 0, 0, "notes 'n1' DENIED")
				db.Expect("TABLE notes", "n1|a|milk")
				expectNothing(t, "the owner's pull", phone.Pull())

				phone.Put("notes", "n1", cells{"body": "eggs"})
				expectPush(t, phone.Push(), 1, 0)
				testkit.Settle(phone, g.Model(alice, testkit.OverGRPC))
				db.Expect("TABLE notes", "n1|a|eggs")
			})
		}
	})
}

func TestKeyOfAnotherUsersDeletedRowStaysSecret(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		phone, early := g.Model(alice, transport), g.Model(bob, transport)
		early.Sync()
		phone.Put("notes", "a@example.com", note("a", "milk"))
		testkit.Settle(phone, early)
		db.Expect("SELECT id FROM notes", "a@example.com")
		phone.Delete("notes", "a@example.com")
		late := g.Model(bob, transport)
		testkit.Settle(phone, early, late)
		db.Expect("TABLE notes")
		expectNothing(t, "a device that was syncing", early.Received)
		expectNothing(t, "a new device", late.Received)
	})
}

func TestDeleteOfADeletedKeyIsAnsweredLikeThatOfAnUnknownKey(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		db.Exec("DELETE FROM notes")
		stranger := newCaller(t, g, bob)
		deleted, unknown := stranger.push(testkit.WriteAt("notes", "n1", nil, 2, 0)), stranger.push(testkit.WriteAt("notes", "n2", nil, 2, 0))
		expectPush(t, deleted, unknown.GetAppliedRows(), unknown.GetStaleRows())
	})
}

func TestSiteIDOfAnotherUsersDeviceIsNoCredential(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t, alicesNote)
		phone, twin := g.Model(alice, transport), g.Model(bob, transport)
		twin.Site = phone.Site
		phone.Sync()
		db.Exec("DELETE FROM notes")
		expectNothing(t, "the other user's pull", twin.Pull())
		twin.Put("notes", "n2", note("b", "eggs"))
		twin.Sync()
		phone.Put("notes", "n3", note("a", "jam"))
		testkit.Settle(phone, twin)
		db.Expect("TABLE notes", "n2|b|eggs", "n3|a|jam")
	})
}

func TestRowThatChangesOwnerArrivesWholeAndLeavesTheFormerOwner(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport testkit.Transport) {
		db, g := builtin.serveNotes(t, alicesNote)
		hers, his := g.Model(alice, transport), g.Model(bob, transport)
		testkit.Settle(hers, his)

		db.Exec("UPDATE notes SET owner = 'b'")
		testkit.Settle(hers, his)
		his.Expect("notes", "n1|b|milk")
		hers.Expect("notes")

		db.Exec("UPDATE notes SET owner = 'a'")
		testkit.Settle(hers, his)
		hers.Put("notes", "n1", cells{"body": "mine again"})
		testkit.Settle(hers, his)
		db.Expect("TABLE notes", "n1|a|mine again")
	})
}

func TestRowFollowsTheClaimsThatItsPolicyReads(t *testing.T) {
	db, g := builtin.serveNotes(t, "CREATE POLICY team ON notes FOR SELECT USING (owner = auth.jwt() ->> 'team')")
	db.Exec("INSERT INTO notes VALUES ('r', 'red', ''), ('g', 'green', '')")
	phone := g.Model(alice, testkit.OverConnect)
	for _, team := range []string{"red", "green"} {
		phone.User.Claims = map[string]any{"team": team}
		phone.Sync()
		phone.Expect("notes", team[:1]+"|"+team+"|")
	}
}

func TestWriteToARowThatMayOnlyBeReadIsDeniedAndUndone(t *testing.T) {
	db, g := builtin.serveNotes(t, "CREATE POLICY everyone ON notes FOR SELECT USING (true)", alicesNote)
	hers, his := g.Model(alice, testkit.OverConnect), g.Model(bob, testkit.OverConnect)
	testkit.Settle(hers, his)
	for _, write := range []func(){
		func() { his.Put("notes", "n1", cells{"body": "taken"}) },
		func() { his.Delete("notes", "n1") },
	} {
		write()
		expectPush(t, his.Push(), 0, 0, "notes 'n1' DENIED")
		expectNothing(t, "the owner's pull", hers.Pull())
		testkit.Settle(hers, his)
		db.Expect("TABLE notes", "n1|a|milk")
	}
}

func TestPullSkipsTablesThatTheRoleMayNotSelect(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote, "CREATE TABLE salaries (id text PRIMARY KEY); INSERT INTO salaries VALUES ('secret')")
		db.Enable("salaries")
		reply, err := g.Client(alice).Pull(t.Context(), connect.NewRequest(&syncgatev1.PullRequest{SiteId: make([]byte, 16), Decoded: true}))
		testkit.Check(t, err)
		if changes := reply.Msg.GetChanges(); len(changes) != 1 || changes[0].GetTable() != "notes" {
			t.Errorf("got %v, want the one note", changes)
		}
		tables, err := g.Client(alice).ListTables(t.Context(), connect.NewRequest(&syncgatev1.ListTablesRequest{}))
		testkit.Check(t, err)
		if listed := tables.Msg.GetTables(); len(listed) != 1 || listed[0].GetName() != "notes" {
			t.Errorf("got the tables %v, want notes alone", listed)
		}
		expectPush(t, newCaller(t, g, alice).push(testkit.Write("salaries", "mine", nil)), 0, 0, "salaries 'mine' DENIED")
	})
}

func TestNoClaimOrRoleCarriesOverOnAPoolOfOneConnection(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t, `
			CREATE TABLE visits (id text PRIMARY KEY, who text DEFAULT current_user, uid uuid DEFAULT auth.uid());
			GRANT SELECT, INSERT ON visits TO anon, authenticated`)
		db.Enable("visits")
		g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=1", "SYNCGATE_ANON_ROLE": "anon"})
		const first, second = "00000000-0000-0000-0000-00000000000a", "00000000-0000-0000-0000-00000000000b"
		for i, user := range []testkit.User{testkit.NewUser(first), testkit.Anonymous, testkit.NewUser(second)} {
			expectPush(t, newCaller(t, g, user).push(testkit.Write("visits", string(rune('1'+i)), nil)), 1, 0)
			who, err := g.Client(user).WhoAmI(t.Context(), connect.NewRequest(&syncgatev1.WhoAmIRequest{}))
			testkit.Check(t, err)
			if who.Msg.GetRole() != user.Role {
				t.Errorf("WhoAmI gives {%v}, want the role %s", who.Msg, user.Role)
			}
		}
		db.Expect("TABLE visits", "1|authenticated|"+first, "2|anon|NULL", "3|authenticated|"+second)
	})
}
