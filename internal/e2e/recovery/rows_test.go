package recovery

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const keptRejections = "SELECT reason, will_retry FROM syncgate.rejections"

func TestAnyErrorThatOneRowCausesIsThatRowsRejection(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db *testkit.Database, g *testkit.Gateway) {
		db.Admin.Exec(`
		CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'broken' USING ERRCODE = right(NEW.body, 5); END $$;
		CREATE TRIGGER now BEFORE INSERT ON notes FOR EACH ROW WHEN (NEW.body LIKE 'now %') EXECUTE FUNCTION fail();
		CREATE CONSTRAINT TRIGGER later AFTER INSERT ON notes INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.body LIKE 'at commit %') EXECUTE FUNCTION fail();
		CREATE POLICY fragile ON notes AS RESTRICTIVE FOR SELECT USING (CASE WHEN body LIKE 'read %' THEN body::integer > 0 ELSE true END)`)
		bodies := []string{"read by a policy that fails on it"}
		for _, state := range []string{"42883", "42P01", "42703", "XX000", "08001", "58P01", "40001", "25001", "0A000", "54001", "53400"} {
			bodies = append(bodies, "now "+state, "at commit "+state)
		}
		for _, body := range bodies {
			phone := g.Model(alice, testkit.OverConnect)
			phone.Put("notes", "good before "+body, note(""))
			phone.Put("notes", "good, no: "+body, note(body))
			phone.Put("notes", "good: after "+body, note(""))
			if reply, err := phone.TryPush(); err != nil || reply.GetAppliedRows() != 2 || len(reply.GetRejections()) != 1 || !reply.GetRejections()[0].GetWillRetry() {
				t.Errorf("%s: got {%v}, %v", body, reply, err)
			}
		}
		db.Expect(countNotes, fmt.Sprint(2*len(bodies)))
	})
}

func TestPolicyThatFailsOnAStoredRowRejectsOnlyTheEditOfThatRow(t *testing.T) {
	db, g := serveNotes(t, `INSERT INTO notes VALUES ('n1', 'a', 'fragile'), ('n2', 'a', '');
		CREATE FUNCTION may_edit(body text) RETURNS boolean LANGUAGE plpgsql STABLE
		AS $$ BEGIN IF body = 'fragile' THEN RETURN missing(); END IF; RETURN true; END $$;
		CREATE POLICY editor ON notes AS RESTRICTIVE FOR UPDATE USING (may_edit(body))`)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	write(phone, 1, 3)
	phone.Sync()
	db.Expect("TABLE notes", "n1|a|fragile", "n2|a|milk", "n3|a|milk")
	db.Expect(keptRejections, "constraint|1")
}

func TestTriggersFindFunctionsInTheirOwnSchemaAndOnTheExtraPath(t *testing.T) {
	script := "CREATE SCHEMA extensions; GRANT USAGE ON SCHEMA extensions TO PUBLIC; CREATE FUNCTION extensions.mark() RETURNS text RETURN '!';"
	for _, schema := range []string{"one", `"Two"`} {
		script += strings.ReplaceAll(`
			CREATE SCHEMA $s; GRANT USAGE ON SCHEMA $s TO PUBLIC;
			CREATE TABLE $s.$s (id text PRIMARY KEY, body text); GRANT ALL ON $s.$s TO authenticated;
			CREATE FUNCTION $s.label() RETURNS text RETURN '$s';
			CREATE FUNCTION $s.fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.body := label() || mark(); RETURN NEW; END';
			CREATE TRIGGER fill BEFORE INSERT ON $s.$s FOR EACH ROW EXECUTE FUNCTION $s.fill();`, "$s", schema)
	}
	db, g := serveNotes(t, script)
	db.Enable("one.one", `"Two"."Two"`)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("one", "k", nil)
	phone.Put("Two", "k", nil)
	write(phone, 1, 1)
	expectText(t, phone.Push().GetRejections()[0].GetMessage(), "42883", "SYNCGATE_EXTRA_SEARCH_PATH")
	db.Expect(countNotes, "1")

	phone.Gateway = db.Serve(testkit.Env{"SYNCGATE_EXTRA_SEARCH_PATH": "public, extensions"})
	testkit.Settle(phone)
	phone.Expect("one", "k|one!")
	phone.Expect("Two", `k|"Two"!`)
}

func TestCharacterThatTheDatabasesEncodingLacksRejectsItsRow(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	name := db.Name + "_latin"
	db.Login(testkit.Superuser).Exec("CREATE DATABASE " + name + " ENCODING LATIN1 TEMPLATE template0 OWNER " + testkit.Owner)
	db.Exec("ALTER DATABASE " + name + " SET client_encoding = UTF8")
	db.Name = name
	db.Session = db.Login(testkit.Owner)
	db.Admin = db.Session
	db.Run("migrate", "--bootstrap")
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	g := db.Serve()
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("notes", "fits", note("é"))
	phone.Put("notes", "value", note("🙂"))
	phone.Put("notes", "🙂", note(""))
	phone.Put("notes", "column", cells{"🙂": ""})
	phone.Sync()
	db.Expect("SELECT id, ascii(body) FROM notes", "fits|233")
	db.Expect(keptRejections, "invalid_value|1", "invalid_value|1", "unknown_column|1")

	// The character is in the merge of two edits, and not in the last value.
	db.Exec("SELECT syncgate.merge_column('notes', 'body', 'text')")
	first, second := testkit.Write("notes", "fits", cells{"body": "é 🙂"}), testkit.Write("notes", "fits", cells{"body": "a é"})
	first.Bases = testkit.Write("notes", "fits", cells{"body": "é"}).GetValues()
	second.Bases = first.GetBases()
	if reply := push(t, g, first, second); len(reply.GetRejections()) != 1 {
		t.Errorf("got {%v}", reply)
	}
}

func push(t *testing.T, g *testkit.Gateway, changes ...*syncgatev1.Change) *syncgatev1.PushResponse {
	t.Helper()
	reply, err := g.Client(alice).Push(t.Context(), connect.NewRequest(&syncgatev1.PushRequest{SiteId: make([]byte, 16), Changes: changes}))
	testkit.Check(t, err)
	return reply.Msg
}

func TestHugeNamesAreKeptShortAndTheirValuesWhole(t *testing.T) {
	db, g := serveNotes(t)
	huge := strings.Repeat("n", 1<<20)
	push(t, g, testkit.Write(huge+"1", "k", note("first")), testkit.Write(huge+"2", "k", note("second")),
		testkit.Write("notes", "k", cells{huge: "third"}), testkit.Write("elsewhere", huge, nil))
	db.Expect("SELECT count(*), count(*) FILTER (WHERE size < 1000) FROM syncgate.rejections", "4|3")
	if listed := db.Run("rejections", "list"); len(listed) > 3000 {
		t.Fatalf("the list has %d bytes", len(listed))
	}
	expectText(t, db.Run("rejections", "export"), "first", "second", "third")
}

func TestUnknownFieldInAPushIsRefusedByName(t *testing.T) {
	db, g := serveNotes(t)
	const site, key = `"siteId": "YWxpY2UncyBwaG9uZSAgIA=="`, `"table": "notes", "key": [{"text": "n1"}]`
	for field, body := range map[string]string{
		"string": `{` + site + `, "changes": [{` + key + `, "values": {"owner": {"text": "a"}, "body": {"string": "x"}}}]}`,
		"change": `{` + site + `, "change": [{` + key + `}]}`,
		"delete": `{` + site + `, "changes": [{` + key + `, "delete": true}]}`,
	} {
		for rpc, contentType := range map[string]string{"Push": "application/json", "Sync": "application/json; charset=utf-8"} {
			header := http.Header{"Authorization": {"Bearer " + alice.Token()}, "Content-Type": {contentType}}
			status, reply, err := g.Fetch(http.MethodPost, g.URL+"/syncgate.v1.SyncService/"+rpc, header, []byte(body))
			if err != nil || status != http.StatusBadRequest || !strings.Contains(string(reply), `unknown field \"`+field) {
				t.Errorf("%s with %s: got %d %s, %v", rpc, field, status, reply, err)
			}
		}
	}

	change := testkit.Write("notes", "n1", note("x"))
	change.GetValues()["body"].ProtoReflect().SetUnknown([]byte{9 << 3, 1})
	_, err := g.GRPCClient(alice).Push(t.Context(), connect.NewRequest(&syncgatev1.PushRequest{SiteId: make([]byte, 16), Changes: []*syncgatev1.Change{change}}))
	expectText(t, fmt.Sprint(err), "invalid_argument", "changes[0]", "unknown field number 9")
	db.Expect("TABLE notes")
}

const tasks = `CREATE TABLE tasks (id text PRIMARY KEY, note text REFERENCES notes ON DELETE CASCADE, body text);
	GRANT ALL ON tasks TO authenticated`

func TestPushTriesOnlyAFewOfManyWaitingRowsAndAllOnceOneLands(t *testing.T) {
	db, g := serveNotes(t, tasks)
	db.Enable("tasks")
	phone := g.Model(alice, testkit.OverConnect)
	for n := range 500 {
		phone.Put("tasks", fmt.Sprint(n), cells{"note": "n9", "body": "kept"})
	}
	phone.Sync()
	const tries = "SELECT sum(attempts)::bigint FROM syncgate.rejections"
	before := db.Query(tries)[0][0].Integer()
	write(phone, 1, 1)
	phone.Push()
	if tried := db.Query(tries)[0][0].Integer() - before; tried > 8 {
		t.Fatalf("a push tried %d waiting rows", tried)
	}

	phone.Put("tasks", "7", cells{"note": "n1"})
	phone.Delete("tasks", "8")
	phone.Push()
	db.Expect("TABLE tasks", "7|n1|kept")
	db.Expect("SELECT count(*) FROM syncgate.rejections", "498")

	write(phone, 9, 9)
	phone.Sync()
	db.Expect(keptRejections)
	testkit.Settle(phone)
}

func TestAmongManyWaitingRowsAMoveStillHoldsBackItsParentsDeleteAndEachGetsItsTurn(t *testing.T) {
	db, g := serveNotes(t, tasks, "INSERT INTO notes VALUES ('n1', 'a', ''); INSERT INTO tasks VALUES ('moves', 'n1', '')")
	db.Enable("tasks")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Put("tasks", "moves", cells{"note": "n2"})
	phone.Put("tasks", "early", cells{"note": "n3"})
	phone.Push()
	for n := range 500 {
		phone.Put("tasks", fmt.Sprint(n), cells{"note": "nowhere"})
	}
	phone.Push()
	phone.Delete("notes", "n1")
	phone.Push()
	db.Expect("TABLE tasks", "moves|n1|")

	db.Exec("INSERT INTO notes VALUES ('n3', 'a', ''); UPDATE syncgate.devices SET retry_at = now(), all_tried_at = now() - interval '5 minutes'")
	phone.Pull()
	db.Expect("SELECT id FROM tasks", "moves", "early")
}

func TestChildThatADevicesOwnCascadeDroppedComesBack(t *testing.T) {
	t.Parallel()
	for name, cure := range map[string]string{
		"with a parent that it names by other columns": "UPDATE notes SET owner = 'a'",
		"with its parent":        "UPDATE notes SET owner = 'a'",
		"when it moves":          "UPDATE tasks SET note = 'n2' WHERE id = 't1'",
		"when it needs none":     "UPDATE tasks SET note = NULL",
		"when the parent is new": "UPDATE tasks SET note = NULL; DELETE FROM notes WHERE id = 'n1'; INSERT INTO notes VALUES ('n1', 'a', ''); UPDATE tasks SET note = 'n1' WHERE id = 't1'",
	} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotes(t, tasks, `ALTER TABLE tasks ADD above text REFERENCES tasks;
				INSERT INTO notes VALUES ('n1', 'a', ''), ('n2', 'a', ''); INSERT INTO tasks VALUES ('t1', 'n1', 'one', NULL), ('t2', NULL, 'two', 't1')`)
			db.Exec("ALTER TABLE notes ADD code text UNIQUE; UPDATE notes SET code = id")
			if strings.Contains(name, "other columns") {
				db.Exec("ALTER TABLE tasks DROP CONSTRAINT tasks_note_fkey, ADD FOREIGN KEY (note) REFERENCES notes (code)")
			}
			db.Enable("tasks")
			phone := g.StockClient(alice, `PRAGMA foreign_keys = ON;
				CREATE TABLE notes (id TEXT PRIMARY KEY NOT NULL, owner TEXT, body TEXT, code TEXT);
				CREATE TABLE tasks (id TEXT PRIMARY KEY NOT NULL, note TEXT REFERENCES notes ON DELETE CASCADE, body TEXT, above TEXT REFERENCES tasks ON DELETE CASCADE);
				SELECT cloudsync_init('notes'); SELECT cloudsync_init('tasks')`)
			plain := g.Model(alice, testkit.OverStockRoutes)
			testkit.Settle(phone, plain)
			db.Exec("UPDATE notes SET owner = 'b' WHERE id = 'n1'")
			phone.Sync()
			phone.Expect("tasks")
			testkit.Settle(plain)
			plain.Put("tasks", "t1", cells{"body": "edited meanwhile"})
			plain.Sync()
			phone.Sync()

			db.Exec(cure)
			plain.Put("tasks", "t2", cells{"body": "edited later"})
			testkit.Settle(phone, plain)
			db.Expect("SELECT body FROM tasks", "edited meanwhile", "edited later")
		})
	}
}
