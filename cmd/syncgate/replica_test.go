package main_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// replicaWorld is a gateway with Ann's note n1, and a file of hers. Other programs are played by the sqlite3 shell.
type replicaWorld struct {
	t    *testing.T
	db   *testkit.Database
	env  testkit.Env
	file string
}

func newReplicaWorld(t *testing.T) *replicaWorld {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('n1', 'ann', 'milk'), ('b1', 'bob', 'secret')")
	db.Enable("notes")
	return &replicaWorld{t, db, clientOf(db.Serve(), "ann"), filepath.Join(t.TempDir(), "it's 100% #1?.db")}
}

func (w *replicaWorld) sqlite(script string) string {
	w.t.Helper()
	output, err := exec.Command(testkit.FindProgram(w.t, "sqlite3"), "-cmd", ".timeout 30000", w.file, script).CombinedOutput()
	if err != nil {
		w.t.Fatalf("%s: %v: %s", script, err, output)
	}
	return strings.Join(strings.Fields(string(output)), " ")
}

func (w *replicaWorld) awaitOnServer(sql, want string) {
	w.t.Helper()
	testkit.Eventually(w.t, sql+" gives "+want, func() bool { return strings.Join(w.db.Query(sql).Lines(), " ") == want })
}

// follower is a replica that follows.
type follower struct {
	t      *testing.T
	cmd    *exec.Cmd
	output string
}

func (w *replicaWorld) follow(args ...string) follower {
	f := follower{w.t, testkit.Command(w.t, w.env, append([]string{"replica", w.file, "--follow"}, args...)...), filepath.Join(w.t.TempDir(), "output")}
	output, err := os.Create(f.output)
	testkit.Check(w.t, err)
	defer output.Close()
	f.cmd.Stdout, f.cmd.Stderr = output, output
	testkit.Check(w.t, f.cmd.Start())
	w.t.Cleanup(func() { _ = f.cmd.Wait() })
	return f
}

func (f follower) await(text string) follower {
	f.t.Helper()
	testkit.Eventually(f.t, "the replica prints "+text, func() bool {
		printed, _ := os.ReadFile(f.output)
		return bytes.Contains(printed, []byte(text))
	})
	return f
}

func (f follower) expectFailure(cause string) {
	f.t.Helper()
	if f.await(cause); f.cmd.Wait() == nil {
		f.t.Error("the replica has exited with success")
	}
}

func TestReplicaSyncsWhatAnotherProgramWroteWhileItWasNotRunning(t *testing.T) {
	w := newReplicaWorld(t)
	expectText(t, succeed(t, w.env, "replica", w.file).stderr, "is in sync")
	w.sqlite("INSERT INTO notes VALUES ('n2', 'ann', 'tea'); UPDATE notes SET body = 'aaa' WHERE id = 'n1'")
	w.db.Exec("ALTER TABLE notes ADD rank integer DEFAULT 7; UPDATE notes SET body = 'zzz'")
	expectText(t, succeed(t, w.env, "replica", w.file).stdout, "conflict: notes ('n1'): body='aaa' has lost to 'zzz'")
	expectText(t, w.sqlite("SELECT * FROM notes ORDER BY id"), "n1|ann|zzz|7 n2|ann|tea|7")
	if again := succeed(t, w.env, "replica", w.file); again.stdout != "" {
		t.Errorf("a second run has printed %q", again.stdout)
	}
}

func TestReplicaKeepsItsSubsetUntilItIsGivenAnother(t *testing.T) {
	w := newReplicaWorld(t)
	for subset, want := range map[string]string{"{notes: false}": "is not JSON", `{"notes": {"were": {}}}`: `unknown part "were"`, "null": "must be an object"} {
		expectText(t, run(t, w.env, "replica", w.file, "--subset", subset).stderr, want)
	}
	w.db.Exec("INSERT INTO notes VALUES ('n2', 'ann', 'tea')")
	succeed(t, w.env, "replica", w.file, "--subset", `{"notes": {"where": {"body": "tea"}}}`)
	succeed(t, w.env, "replica", w.file)
	expectText(t, w.sqlite("SELECT '<' || group_concat(id) || '>' FROM notes"), "<n2>")
	r := run(t, w.env, "replica", w.file, "--subset", `{"notes": {"via": "x\u001b"}}`)
	expectText(t, fmt.Sprint(r.code, r.stderr), "1syncgate:", `column "x\x1b"`, "The file keeps its subset")
	succeed(t, w.env, "replica", w.file, "--subset", "{}")
	expectText(t, w.sqlite("SELECT count(*) FROM notes"), "2")
}

func TestReplicaFailsWhileARowIsRefusedAndPrintsItAsText(t *testing.T) {
	w := newReplicaWorld(t)
	succeed(t, w.env, "replica", w.file)
	w.sqlite("INSERT INTO notes VALUES ('n2', 'bob', 'a' || char(27) || '[2J'), ('n3', 'ann', 'fine')")
	r := run(t, w.env, "replica", w.file)
	expectText(t, fmt.Sprint(r.code, r.stdout, r.stderr), `1refused: notes ('n2'): body='a\x1b[2J' owner='bob' (denied, waiting)`, "1 refused row", "--dismiss")
	w.db.Expect("SELECT id FROM notes WHERE owner = 'ann'", "n1", "n3")

	var events []string
	for line := range strings.Lines(run(t, w.env, "replica", w.file, "--json").stdout) {
		events = append(events, fmt.Sprint(parseJSON[map[string]any](t, line)))
	}
	expectText(t, strings.Join(events, "\n"), "event:refused id:1 key:[map[text:n2]]", "willRetry:true", "event:status pending:0 state:synced")

	expectText(t, succeed(t, w.env, "replica", w.file, "--dismiss").stdout, "dismissed: notes ('n2')")
	w.db.Expect("SELECT count(*) FROM syncgate.rejections", "0")
}

func TestTwoReplicasFollowOneFile(t *testing.T) {
	w := newReplicaWorld(t)
	first, second := w.follow(), w.follow()
	first.await("follows changes")
	second.await("follows changes")
	for n := range 20 {
		w.sqlite(fmt.Sprintf("INSERT INTO notes VALUES ('m%d', 'ann', ''); UPDATE notes SET body = %d WHERE id = 'n1'", n, 99-n))
		w.db.Exec("INSERT INTO notes VALUES ($1, 'ann', '')", fmt.Sprint("s", n))
	}
	w.awaitOnServer("SELECT count(*), max(body) FROM notes WHERE owner = 'ann'", "41|80")
	testkit.Eventually(t, "the file has every row", func() bool { return w.sqlite("SELECT count(*) FROM notes") == "41" })
	testkit.Check(t, first.cmd.Process.Signal(syscall.SIGTERM))
	testkit.Check(t, first.cmd.Wait())
	w.sqlite("INSERT INTO notes VALUES ('late', 'bob', '')")
	second.await("refused: notes ('late')")
	expectText(t, w.sqlite("SELECT count(*) || ' conflicts' FROM syncgate_conflicts; PRAGMA integrity_check"), "0 conflicts ok")
	w.db.Expect("SELECT count(*) FROM syncgate.devices", "1")
}

func TestReplicaReadsItsTokenFileAgainWhenTheTokenHasExpired(t *testing.T) {
	w := newReplicaWorld(t)
	expiringIn := func(wait time.Duration) string {
		return testkit.User{Subject: "ann", Role: "authenticated", Claims: map[string]any{"exp": time.Now().Add(wait).Unix()}}.Token()
	}
	succeed(t, w.env, "replica", w.file)
	w.env["SYNCGATE_URL"] = w.db.Serve(testkit.Env{"SYNCGATE_JWT_LEEWAY": "0s"}).URL
	tokenFile := writeFile(t, "token", expiringIn(3*time.Second))
	f := w.follow("--token-file", tokenFile).await("expired")
	w.sqlite("UPDATE notes SET body = 'oats'")
	testkit.Check(t, os.WriteFile(tokenFile, []byte("\ufeff"+expiringIn(time.Hour)+"\r\n"), 0o600))
	w.awaitOnServer("SELECT body FROM notes WHERE id = 'n1'", "oats")
	f.await("follows changes")

	// Without a file, no other token can come.
	w.follow("--token", expiringIn(-time.Hour)).expectFailure("expired")
}

func TestReplicaHoldsNoLockWhileItWaitsForTheGateway(t *testing.T) {
	w := newReplicaWorld(t)
	succeed(t, w.env, "replica", w.file)
	gateway, err := url.Parse(w.env["SYNCGATE_URL"])
	testkit.Check(t, err)
	shell, requests := testkit.FindProgram(t, "sqlite3"), make(chan int, 1)
	requests <- 0
	proxy := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		// With no busy timeout, this fails if the replica has the write lock.
		n := <-requests
		if output, err := exec.Command(shell, w.file, fmt.Sprintf("INSERT INTO notes VALUES ('m%d', 'ann', '')", n)).CombinedOutput(); err != nil {
			t.Errorf("during %s: %v: %s", request.URL.Path, err, output)
		}
		requests <- n + 1
		httputil.NewSingleHostReverseProxy(gateway).ServeHTTP(reply, request)
	}))
	defer proxy.Close()
	w.db.Exec("ALTER TABLE notes ALTER body SET DEFAULT ''")
	succeed(t, w.env, "replica", w.file, "--url", proxy.URL)
	succeed(t, w.env, "replica", w.file)
	w.db.Expect("SELECT count(*) FROM notes WHERE id LIKE 'm%'", fmt.Sprint(<-requests))
}

func TestReplicaShowsProgressAndGoesOnAfterAKill(t *testing.T) {
	w := newReplicaWorld(t)
	w.db.Exec("INSERT INTO notes SELECT 'm' || n, 'ann', repeat('x', 10000) FROM generate_series(1, 299) AS n")
	gateway, err := url.Parse(w.env["SYNCGATE_URL"])
	testkit.Check(t, err)
	var exchanges atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		// The first exchange tells of the schema, and the second has the first page.
		if strings.HasSuffix(request.URL.Path, "/Exchange") && exchanges.Add(1) > 2 {
			<-t.Context().Done()
			return
		}
		httputil.NewSingleHostReverseProxy(gateway).ServeHTTP(reply, request)
	}))
	t.Cleanup(proxy.Close)
	f := w.follow("--json", "--url", proxy.URL).await(`"total":300}`)
	testkit.Check(t, f.cmd.Process.Kill())
	expectText(t, w.sqlite("SELECT count(*) BETWEEN 1 AND 299 FROM notes"), "1")
	succeed(t, w.env, "replica", w.file)
	expectText(t, w.sqlite("SELECT count(*) FROM notes"), "300")
}

func TestReplicaStopsWhenItsFileIsDamagedOrTakenAway(t *testing.T) {
	w := newReplicaWorld(t)
	f := w.follow().await("follows changes")
	w.sqlite("DROP TRIGGER syncgate_0_update; UPDATE notes SET body = 'unseen'")
	f.expectFailure("the synced table notes has lost syncgate's triggers")
	fail(t, w.env, "--repair", "replica", w.file)

	f = w.follow("--repair").await("syncgate_set_aside has 1 row")
	expectText(t, w.sqlite("SELECT body FROM notes; SELECT value FROM syncgate_set_aside WHERE column_name = 'body'"), "milk unseen")
	testkit.Check(t, os.Rename(w.file, w.file+".old"))
	f.expectFailure("deleted, moved or replaced")
}

func TestReplicaNamesWhatKeepsItFromSyncing(t *testing.T) {
	w := newReplicaWorld(t)
	// A token that was refused does not make a new file anyone's.
	fail(t, w.env, "token", "replica", w.file, "--token", testkit.NewUser("bob").Token()+"x")
	succeed(t, w.env, "replica", w.file)
	closed := httptest.NewServer(nil)
	closed.Close()
	for cause, args := range map[string][]string{
		"a file for each user":    {w.file, "--token", testkit.NewUser("bob").Token()},
		"--token is empty":        {w.file, "--token", ""},
		"cannot be reached":       {w.file, "--url", closed.URL},
		"--token-file: ":          {w.file, "--token-file", w.file + ".missing"},
		"is empty; write a token": {w.file, "--token-file", writeFile(t, "token", "\n")},
		"only a token":            {w.file, "--token-file", writeFile(t, "token", strings.Repeat("x", 1<<20))},
		"not a SQLite database":   {writeFile(t, "notes.txt", strings.Repeat("milk\n", 100))},
		"is not a file":           {t.TempDir()},
		"its folder exists":       {filepath.Join(t.TempDir(), "missing", "app.db")},
	} {
		fail(t, w.env, cause, append([]string{"replica"}, args...)...)
	}
	fail(t, testkit.Env{"SYNCGATE_URL": w.env["SYNCGATE_URL"]}, "set --token", "replica", w.file)
	fail(t, nil, "set --url", "replica", w.file)
}
