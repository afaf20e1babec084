package behaviour

import (
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestChangeWithoutClocksAlwaysWins(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		script, phone := newCaller(t, g, alice), g.Model(alice, testkit.OverStockRoutes)
		expectPush(t, newCaller(t, g, alice).push(testkit.WriteAt("notes", "n1", note("a", "zebra"), 1, 1000)), 1, 0)
		for _, s := range []struct {
			change *syncgatev1.Change
			want   []string
		}{
			{testkit.Write("notes", "n1", cells{"body": "ant"}), []string{"n1|a|ant"}},
			{testkit.Delete("notes", "n1"), nil},
			{testkit.Write("notes", "n1", cells{"owner": "a"}), []string{"n1|a|NULL"}},
		} {
			phone.Sync()
			expectPush(t, script.push(s.change), 1, 0)
			db.Expect("TABLE notes", s.want...)
			testkit.Settle(phone)
		}
	})
}

func TestChangesWithoutClocksToOneRowTakeEffectInOrder(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		newCaller(t, g, alice).push(
			testkit.Delete("notes", "n1"), testkit.Write("notes", "n1", cells{"owner": "a"}),
			testkit.Write("notes", "n2", note("a", "zebra")), testkit.Write("notes", "n2", cells{"body": "ant"}),
			testkit.Write("notes", "n3", note("a", "brief")), testkit.Delete("notes", "n3"),
		)
		db.Expect("TABLE notes", "n1|a|NULL", "n2|a|ant")
	})
}

func TestVersionMakesChangesWithoutClocksSafeToRepeat(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		script, write := newCaller(t, g, alice), testkit.Write("notes", "n1", note("a", "script"))
		expectPush(t, script.pushVersion(5, write), 1, 0)
		db.Exec("UPDATE notes SET body = 'later'")
		expectPush(t, script.pushVersion(5, write), 0, 1)
		expectPush(t, script.pushVersion(4, testkit.Delete("notes", "n1")), 0, 1)
		db.Expect("TABLE notes", "n1|a|later")

		expectPush(t, script.pushVersion(6, write), 1, 0)
		db.Expect("TABLE notes", "n1|a|script")
		expectPush(t, newCaller(t, g, alice).pushVersion(1, testkit.Delete("notes", "n1")), 1, 0)
		db.Expect("TABLE notes")
	})
}

func TestColumnsLeftOutOfAnInsertGetDefaultsThatGoBackToTheWriter(t *testing.T) {
	_, g := builtin.serveNotes(t, "ALTER TABLE notes ALTER owner SET DEFAULT auth.user_id()")
	phone := g.Model(alice, testkit.OverGRPC)
	expectPush(t, caller{t, g, alice, phone.Site}.push(testkit.Write("notes", "n1", cells{"body": "milk"})), 1, 0)
	phone.Pull()
	if rows := phone.Rows("notes"); len(rows) != 1 || rows[0][1].Data() != "a" {
		t.Errorf("got %q, want the note with its owner", rows.Lines())
	}
}

func TestSyncAppliesAndReadsBackOverEveryProtocol(t *testing.T) {
	db, g := builtin.serveNotes(t, `
		CREATE FUNCTION log_note() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN INSERT INTO public.log VALUES (NEW.id, auth.user_id()); RETURN NULL; END $$;
		CREATE TRIGGER log_note AFTER INSERT ON notes FOR EACH ROW EXECUTE FUNCTION log_note()`,
		privateTable("log", "id text PRIMARY KEY, owner text"))
	db.Enable("log")
	site, cursor := testkit.NewSiteID(), ""
	for protocol, client := range map[string]syncgatev1connect.SyncServiceClient{
		"Connect":      g.Client(alice),
		"Connect JSON": g.Client(alice, connect.WithProtoJSON()),
		"gRPC":         g.GRPCClient(alice),
		"gRPC-Web":     g.Client(alice, connect.WithGRPCWeb()),
	} {
		reply, err := client.Sync(t.Context(), connect.NewRequest(&syncgatev1.SyncRequest{
			SiteId: site[:], Cursor: cursor, Decoded: true,
			Changes: []*syncgatev1.Change{testkit.WriteAt("notes", protocol, note("a", "milk"), 1, 1)},
		}))
		testkit.Check(t, err)
		expectPush(t, reply.Msg.GetPush(), 1, 0)
		pulled := reply.Msg.GetPull().GetChanges()
		if len(pulled) != 1 || pulled[0].GetTable() != "log" || testkit.KeyOf(pulled[0].GetKey()) != testkit.EncodeKey(protocol) {
			t.Fatalf("%s read back %v, want the row that its push made the trigger write", protocol, pulled)
		}
		cursor = reply.Msg.GetPull().GetCursor()
	}
}

func TestPushThatWouldLeaveAGapIsNotApplied(t *testing.T) {
	db, g := builtin.serveNotes(t)
	app := newCaller(t, g, alice)
	app.pushVersion(2, testkit.Write("notes", "n1", note("a", "")))
	for _, first := range []int64{4, 3} {
		changes := []*syncgatev1.Change{testkit.Write("notes", "n2", note("a", ""))}
		reply, err := app.tryPush(&syncgatev1.PushRequest{Changes: changes, FirstVersion: first, Version: 5})
		testkit.Check(t, err)
		if first == 3 {
			expectPush(t, reply, 1, 0)
		} else if reply.GetAcknowledged() || reply.GetAcknowledgedVersion() != 2 {
			t.Fatalf("after a gap, got {%v}", reply)
		}
	}
	db.Expect("SELECT id FROM notes", "n1", "n2")
}
