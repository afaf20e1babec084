package main_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// notesDatabase also moves the test to an empty directory, for the state files.
func notesDatabase(t *testing.T) *testkit.Database {
	t.Helper()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	db.Run("tables", "enable", "notes") // This builds the program, which needs the module's directory.
	t.Chdir(t.TempDir())
	return db
}

func clientOf(g *testkit.Gateway, subject string) testkit.Env {
	return testkit.Env{"SYNCGATE_URL": g.URL, "SYNCGATE_TOKEN": testkit.NewUser(subject).Token()}
}

func words(line string) []string { return strings.Fields(line) }

func TestPullBringsOnlyWhatIsNew(t *testing.T) {
	db := notesDatabase(t)
	g := db.Serve()
	a, b := clientOf(g, "a"), clientOf(g, "b")
	db.Exec(`INSERT INTO notes VALUES ('n1', 'a', E'two\nlines'), ('n2', 'b', 'tea')`)
	expectText(t, succeed(t, a, "pull").stdout, `body='two\nlines' owner='a'`)
	expectText(t, succeed(t, b, "pull", "--json").stdout, `"body":{"text":"tea"}`)
	if again := succeed(t, a, "pull"); again.stdout != "" {
		t.Errorf("the second pull brought %s", again.stdout)
	}
	expectText(t, succeed(t, a, "pull", "--state", "other.json").stdout, "'n1'")
	db.Exec("DELETE FROM notes")
	expectText(t, succeed(t, a, "pull").stdout, "'n1'  deleted")

	fail(t, b, `belongs to "a"`, "pull", "--state", "other.json")
	fail(t, a, "as a state file", "pull", "--state", writeFile(t, "notes.json", "{}"))
	fail(t, nil, "set --url", "pull")
	fail(t, nil, "set --token", "pull", "--url", g.URL)
}

func TestPushReadsARowByItsColumnTypes(t *testing.T) {
	db := notesDatabase(t)
	db.Exec(`CREATE TABLE kinds (a int, t text, b text, r float8, ok bool, raw bytea, PRIMARY KEY (b, a)); GRANT ALL ON kinds TO authenticated`)
	db.Enable("kinds")
	a := clientOf(db.Serve(), "a")
	expectText(t, succeed(t, a, words("push --table kinds b=x=y a=1 t=007 r=1.5 ok=true raw=00ff")...).stdout, "1 applied")
	db.Expect("SELECT a, b, t, r, ok::text, raw::text FROM kinds", `1|x=y|007|1.5|true|\x00ff`)
	succeed(t, a, words("push --table kinds b=x=y a=1 --null t")...)
	db.Expect("SELECT t, r FROM kinds", "NULL|1.5")
	succeed(t, a, words("push --table kinds b=x=y a=1 --delete")...)
	db.Expect("TABLE kinds")
	for args, cause := range map[string]string{
		"a=1": "add b=VALUE", "a=one b=x": "does not fit", "a=1 A=2": "twice", "c=1": `no synced column "c"`, "a": "COLUMN=VALUE",
	} {
		fail(t, a, cause, words("push --table kinds "+args)...)
	}
}

func TestPushTakesFilesAndShowsRejections(t *testing.T) {
	db := notesDatabase(t)
	a := clientOf(db.Serve(), "a")
	cell := payload.Change{Table: "notes", Key: testkit.EncodeKey("n1"), Column: "owner", Value: payload.Text("a"), ColumnVersion: 1, CausalLength: 1, DBVersion: 50, SiteID: testkit.NewSiteID()}
	file := writeFile(t, "one.payload", string(payload.New(cell).Encode()))
	expectText(t, succeed(t, nil, "payload", "inspect", file).stdout, "1 cell,", "'n1'", cell.SiteID.String())
	succeed(t, a, "push", file)
	db.Expect("TABLE notes", "n1|a|NULL")

	line := succeed(t, nil, "payload", "inspect", "--json", file).stdout
	own, foreign := strings.Replace(line, "n1", "n2", 1), strings.NewReplacer("n1", "n3", `"a"`, `"b"`).Replace(line)
	for _, content := range []string{own + foreign, "\uFEFF[" + own + "," + foreign + "]"} {
		r := run(t, a, "push", writeFile(t, "changes.json", content))
		expectText(t, r.stdout, "1 refused", "'n3'  denied  waiting")
		if r.code != 1 {
			t.Errorf("got %+v", r)
		}
	}
	succeed(t, a, words("push --table notes id=n1 body=later")...)
	db.Expect("TABLE notes", "n1|a|later", "n2|a|NULL")
	fail(t, a, "change 2:", "push", writeFile(t, "typo.json", own+`{"tabel":"notes"}`))
	fail(t, a, "line 4:", "push", writeFile(t, "comma.json", own+"[\n{},\n]"))
	fail(t, a, "no changes", "push", writeFile(t, "empty.json", ""))
	fail(t, nil, "damaged payload", "payload", "inspect", writeFile(t, "cut.payload", "CLSY"))
}

func TestWatchPullsAndOutlivesTheGateway(t *testing.T) {
	db := notesDatabase(t)
	g := db.ServeProgram()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	testkit.Check(t, err)
	watch := testkit.Command(t, clientOf(g.Gateway, "a"), "watch", "--pull")
	watch.Stdout, watch.Stderr = output, output
	testkit.Check(t, watch.Start())
	await := func(text string) {
		t.Helper()
		testkit.Eventually(t, "watch prints "+text, func() bool {
			printed, _ := os.ReadFile(output.Name())
			return strings.Contains(string(printed), text)
		})
	}
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', 'milk')")
	await("milk")
	g.Kill()
	await("reconnecting")
	db.Exec("UPDATE notes SET body = 'tea'")
	db.ServeProgram(testkit.Env{"SYNCGATE_LISTEN": strings.TrimPrefix(g.URL, "http://")})
	await("tea")
	testkit.Check(t, watch.Process.Signal(syscall.SIGTERM))
	testkit.Check(t, watch.Wait())
}
