package operating

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var alice, bob = testkit.NewUser("a"), testkit.NewUser("b")

func notes(t *testing.T) *testkit.Database {
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	return db
}

func serve(t *testing.T, env testkit.Env) *testkit.Gateway {
	t.Parallel()
	return notes(t).Serve(env)
}

func push(t *testing.T, g *testkit.Gateway, user testkit.User, key, owner, body string) error {
	site := testkit.NewSiteID()
	changes := []*syncgatev1.Change{testkit.Write("notes", key, testkit.Cells{"owner": owner, "body": body})}
	_, err := g.Client(user).Push(t.Context(), connect.NewRequest(&syncgatev1.PushRequest{SiteId: site[:], Changes: changes}))
	return err
}

func expectCode(t *testing.T, err error, code connect.Code, words string) {
	t.Helper()
	if connect.CodeOf(err) != code || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want %v with %q", err, code, words)
	}
}

type reply struct {
	StatusCode, ProtoMajor int
	Header                 http.Header
}

func call(t *testing.T, client *http.Client, method, url, body string, header ...string) (reply, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	testkit.Check(t, err)
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := client.Do(request)
	testkit.Check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	testkit.Check(t, err)
	return reply{response.StatusCode, response.ProtoMajor, response.Header}, string(text)
}

func watch(t *testing.T, g *testkit.Gateway, user testkit.User) error {
	site := testkit.NewSiteID()
	stream, err := g.Client(user).Watch(t.Context(), connect.NewRequest(&syncgatev1.WatchRequest{SiteId: site[:]}))
	testkit.Check(t, err)
	t.Cleanup(func() { _ = stream.Close() })
	stream.Receive()
	return stream.Err()
}

func TestRateIsLimitedForEachSubjectAndNotForItsAddress(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_MAX_REQUESTS_PER_SECOND": "1"})
	var err error
	for n := 0; err == nil && n < 100; n++ {
		err = push(t, g, alice, "n1", "a", "")
	}
	expectCode(t, err, connect.CodeResourceExhausted, "1 requests a second")
	testkit.Check(t, push(t, g, bob, "n2", "b", ""))
}

func TestStreamsAndUploadsAreLimitedForEachSubject(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_MAX_STREAMS": "1", "SYNCGATE_MAX_UPLOADS": "1"})
	testkit.Check(t, watch(t, g, alice))
	expectCode(t, watch(t, g, alice), connect.CodeResourceExhausted, "1 open streams")
	testkit.Check(t, watch(t, g, bob))

	start := func(user testkit.User) int {
		url := fmt.Sprintf("%s/v2/cloudsync/databases/app/%s/upload", g.URL, testkit.NewSiteID())
		response, _ := call(t, http.DefaultClient, "GET", url, "", "Authorization", "Bearer "+user.Token())
		return response.StatusCode
	}
	if first, second, other := start(alice), start(alice), start(bob); first != 200 || second != 429 || other != 200 {
		t.Fatalf("got the statuses %d, %d and %d", first, second, other)
	}
	g.DB.Exec("UPDATE syncgate.transfers SET created_at = now() - interval '16 minutes'")
	if status := start(alice); status != 200 {
		t.Fatalf("an expired upload still counts: %d", status)
	}
	g.DB.Exec("SELECT syncgate.sweep('30 days')")
	g.DB.Expect("SELECT count(*) FROM syncgate.transfers", "1")
}

func TestWaitsInTheDatabaseAreLimited(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"SYNCGATE_LOCK_TIMEOUT", "SYNCGATE_STATEMENT_TIMEOUT"} {
		t.Run(setting, func(t *testing.T) {
			g := serve(t, testkit.Env{setting: "700ms"})
			g.DB.Exec("INSERT INTO notes VALUES ('n1', 'a', 'old')")
			holder := g.DB.Begin()
			holder.Exec("SELECT FROM notes FOR UPDATE")
			expectCode(t, push(t, g, alice, "n1", "a", "new"), connect.CodeUnavailable, "waited too long")
			holder.Exec("ROLLBACK")
			g.DB.Expect("SELECT body FROM notes", "old")
		})
	}
}

func TestLargePushesQueueForMemoryWhileSmallOnesPass(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_PUSH_MEMORY_BYTES": "4000000"})
	g.DB.Exec("INSERT INTO notes VALUES ('locked', 'a', '')")
	holder, large, done := g.DB.Begin(), strings.Repeat("x", 3<<20), make(chan error, 3)
	holder.Exec("SELECT FROM notes FOR UPDATE")
	go func() { done <- push(t, g, alice, "locked", "a", large) }()
	g.DB.AwaitLockWaits(1)
	go func() { done <- push(t, g, alice, "typed", "a", large) }()
	go func() {
		// Small as sent, and large once expanded.
		cell := payload.Change{Table: "notes", Key: testkit.EncodeKey("stock"), Column: "body", Value: payload.Text(large), ColumnVersion: 1, CausalLength: 1}
		owner := cell
		owner.Column, owner.Value = "owner", payload.Text("a")
		_, err := g.StockRoutes(alice, testkit.NewSiteID()).Send(payload.New(cell, owner).Encode(), 1, 1)
		done <- err
	}()
	for n := range 20 {
		testkit.Check(t, push(t, g, bob, fmt.Sprint("small", n), "b", ""))
	}
	g.DB.Expect("SELECT id FROM notes WHERE owner = 'a'", "locked")
	holder.Exec("ROLLBACK")
	for range 3 {
		testkit.Check(t, <-done)
	}
	g.DB.Expect("SELECT count(*) FROM notes WHERE length(body) > 1", "3")
}

func TestStalledClientIsCutOffAndAnIdleStreamIsNot(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_SLOW_CLIENT_TIMEOUT": "400ms"})
	site := testkit.NewSiteID()
	stream, err := g.GRPCClient(alice).Watch(t.Context(), connect.NewRequest(&syncgatev1.WatchRequest{SiteId: site[:]}))
	testkit.Check(t, err)
	defer stream.Close()
	stream.Receive()

	for _, token := range []string{alice.Token(), "stranger"} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://"))
		testkit.Check(t, err)
		defer conn.Close()
		testkit.Check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, err = fmt.Fprintf(conn, "POST /syncgate.v1.SyncService/Push HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n"+
			"Content-Type: application/json\r\nContent-Length: 1000\r\n\r\n{", token)
		testkit.Check(t, err)
		if reply, err := io.ReadAll(bufio.NewReader(conn)); err != nil || strings.Contains(string(reply), "200 OK") {
			t.Fatalf("the connection was not closed with a refusal: %q, %v", reply, err)
		}
	}
	g.DB.Exec("INSERT INTO notes VALUES ('n1', 'a', '')")
	if !stream.Receive() || !stream.Msg().GetChanged() {
		t.Fatalf("the stream did not outlast the timeout: %v", stream.Err())
	}
}

func TestOneSubjectsLockWaitsLeaveConnectionsForOthers(t *testing.T) {
	t.Parallel()
	db := notes(t)
	g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=4"})
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', '')")
	holder, done := db.Begin(), make(chan error, 6)
	holder.Exec("SELECT FROM notes FOR UPDATE")
	for range cap(done) {
		go func() { done <- push(t, g, alice, "n1", "a", "new") }()
	}
	db.AwaitLockWaits(2)
	testkit.Check(t, push(t, g, bob, "n2", "b", ""))
	if response, text := call(t, http.DefaultClient, "GET", g.URL+"/readyz", ""); response.StatusCode != http.StatusOK {
		t.Errorf("not ready: %s", text)
	}
	holder.Exec("ROLLBACK")
	for range cap(done) {
		testkit.Check(t, <-done)
	}
}
