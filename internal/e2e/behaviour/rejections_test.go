package behaviour

import (
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func expectKeptRejections(db *testkit.Database, count string) {
	db.Login(testkit.Superuser).Expect("SELECT count(*) FROM syncgate.rejections", count)
}

func TestRefusedRowIsKeptOnceAndTheOthersLand(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		phone, his := g.Model(alice, transport), g.Model(bob, transport)
		phone.Put("notes", "n1", note("a", "milk"))
		phone.Put("notes", "n2", note("b", "planted"))
		phone.Put("notes", "n3", note("a", "jam"))
		repeat := phone.CopyPush()
		if reply := phone.Push(); transport != testkit.OverStockRoutes {
			expectPush(t, reply, 2, 0, "notes 'n2' DENIED")
		}
		repeat()
		expectKeptRejections(db, "1")
		expectNothing(t, "unsent changes", phone.Unsent())
		expectNothing(t, "the other user's pull", his.Pull())

		phone.Put("notes", "n3", cells{"body": "still syncing"})
		phone.Sync()
		db.Expect("TABLE notes", "n1|a|milk", "n3|a|still syncing")
		phone.Expect("notes", "n1|a|milk", "n2|b|planted", "n3|a|still syncing")
	})
}

func TestRefusedInsertLandsOnceTheDeviceCorrectsIt(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		phone := g.Model(alice, transport)
		phone.Put("notes", "n1", note("b", "the only copy"))
		phone.Sync()
		phone.Put("notes", "n1", cells{"owner": "a"})
		testkit.Settle(phone)
		db.Expect("TABLE notes", "n1|a|the only copy")
	})
}

const strictSchema = `
	CREATE TYPE mood AS ENUM ('glad');
	ALTER TABLE notes ADD stars smallint CHECK (stars >= 0), ADD code varchar(3) UNIQUE, ADD mood mood, ALTER body SET NOT NULL,
		ADD parent text REFERENCES notes, ADD later text REFERENCES notes DEFERRABLE INITIALLY DEFERRED;
	INSERT INTO notes (id, owner, body, code) VALUES ('his', 'b', 'a secret', 'b-1')`

func TestEachKindOfRefusalIsNamedAndSparesTheOtherRows(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, strictSchema)
		for _, refusal := range []struct {
			name, column string
			value        any
			reason       string
		}{
			{"policy", "owner", "b", "DENIED"},
			{"check", "stars", -1, "CONSTRAINT"},
			{"not null", "body", nil, "CONSTRAINT"},
			{"unique", "code", "b-1", "CONSTRAINT"},
			{"orphan", "parent", "nobody", "CONSTRAINT"},
			{"deferred orphan", "later", "nobody", "CONSTRAINT"},
			{"not a number", "stars", "many", "INVALID_VALUE"},
			{"out of range", "stars", 70000, "INVALID_VALUE"},
			{"too long", "code", "abcdefg", "INVALID_VALUE"},
			{"unknown label", "mood", "cross", "INVALID_VALUE"},
			{"NUL in text", "body", "a\x00b", "INVALID_VALUE"},
			{"unknown column", "colour", "red", "UNKNOWN_COLUMN"},
		} {
			t.Run(refusal.name, func(t *testing.T) {
				bad := note("a", "bad")
				bad[refusal.column] = refusal.value
				reply := newCaller(t, g, alice).push(
					testkit.WriteAt("notes", refusal.name+" before", note("a", "good"), 1, 1),
					testkit.WriteAt("notes", refusal.name, bad, 1, 1),
					testkit.WriteAt("notes", refusal.name+" after", note("a", "good"), 1, 1))
				expectPush(t, reply, 2, 0, "notes '"+refusal.name+"' "+refusal.reason)
				message := reply.GetRejections()[0].GetMessage()
				if message == "" || strings.Contains(message, "SQLSTATE") || strings.Contains(message, "a secret") {
					t.Errorf("the message is %q, want the gateway's own words", message)
				}
			})
		}
		db.Expect("SELECT body, count(*) FROM notes WHERE owner = 'a' GROUP BY body", "good|24")
		expectKeptRejections(db, "12")
	})
}

func TestNamesFromAPayloadAreLookedUpAndNeverRun(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote, privateTable("unsynced", "id text PRIMARY KEY, owner text"))
		for _, table := range []string{"unsynced", "syncgate.devices", "pg_class", `notes"; DELETE FROM notes; --`, "notes%I$1"} {
			expectPush(t, newCaller(t, g, alice).push(testkit.Write(table, "n1", cells{"owner": "a"})), 0, 0, table+" 'n1' UNKNOWN_TABLE")
		}
		for _, column := range []string{"ctid", `body" = 'changed', "owner`, "body = NULL --", "body\x00"} {
			expectPush(t, newCaller(t, g, alice).push(testkit.Write("notes", "n1", cells{column: "a"})), 0, 0, "notes 'n1' UNKNOWN_COLUMN")
		}
		db.Expect("TABLE notes", "n1|a|milk")
		db.Expect("TABLE unsynced")
	})
}

func TestTableWithAwkwardNamesSyncs(t *testing.T) {
	const table = `app."To""do's %s"`
	db, g := builtin.serveNotes(t, "CREATE SCHEMA app; GRANT USAGE ON SCHEMA app TO authenticated",
		privateTable(table, `"select" text PRIMARY KEY, owner text, "is $1 ""Done""" boolean`))
	db.Enable(table)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put(`To"do's %s`, "it's", cells{"owner": "a", `is $1 "Done"`: true})
	testkit.Settle(phone, g.Model(alice, testkit.OverGRPC))
	db.Expect("TABLE "+table, "it's|a|1")
}

func TestKeyThatDoesNotFitItsTableIsRejected(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, privateTable("counts", "id integer PRIMARY KEY, owner text"))
		db.Enable("counts")
		var changes []*syncgatev1.Change
		for _, key := range []any{"one", nil, testkit.Key{1, 2}, 1} {
			changes = append(changes, testkit.WriteAt("counts", key, cells{"owner": "a"}, 1, 1))
		}
		expectPush(t, newCaller(t, g, alice).push(changes...), 1, 0,
			"counts 'one' INVALID_VALUE", "counts NULL INVALID_VALUE", "counts 1,2 INVALID_VALUE")
		db.Expect("TABLE counts", "1|a")
	})
}

func TestRawDatabaseErrorStaysInTheLog(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		const private = "no space left on volume 7"
		db, g := e.serveNotes(t, `
			CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full USING MESSAGE = '`+private+`'; END $$;
			CREATE TRIGGER fail BEFORE INSERT ON notes FOR EACH ROW WHEN (NEW.id = 'n2') EXECUTE FUNCTION fail()`)
		phone := g.Model(alice, testkit.OverConnect)
		phone.Put("notes", "n1", note("a", "milk"))
		phone.Put("notes", "n2", note("a", "eggs"))
		_, err := phone.TryPush()
		expectCode(t, err, connect.CodeUnavailable, "try again")
		if strings.Contains(err.Error(), private) || !strings.Contains(g.Log(), private) {
			t.Errorf("the caller got %q; want the database's words in the log alone", err)
		}
		db.Expect("TABLE notes")

		db.Exec("DROP TRIGGER fail ON notes")
		expectPush(t, phone.Push(), 2, 0)
	})
}
