package manydatabases

import (
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var ann = testkit.NewUser("ann")

type list = map[string]testkit.Logins

// newNotes returns a database in which Ann has one note, with this body.
func newNotes(t *testing.T, body string) *testkit.Database {
	t.Helper()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema+"INSERT INTO notes VALUES ('n1', 'ann', $1)", body)
	db.Enable("notes")
	return db
}

// pair is a gateway in front of the databases acme and zeta.
type pair struct {
	*testkit.Gateway
	acme, zeta *testkit.Database
	file       testkit.DatabasesFile
}

func servePair(t *testing.T, env ...testkit.Env) pair {
	t.Parallel()
	p := pair{acme: newNotes(t, "of acme"), zeta: newNotes(t, "of zeta")}
	p.file = testkit.NewDatabasesFile(t, list{"acme": p.acme.Logins(), "zeta": p.zeta.Logins()})
	p.Gateway = p.acme.Serve(append([]testkit.Env{p.file.Env()}, env...)...)
	return p
}

// rpc calls a method such as "SyncService/Pull" with JSON, and returns the status and the reply as one text.
func rpc(t *testing.T, g *testkit.Gateway, url, method, token, body string) string {
	t.Helper()
	header := http.Header{"Content-Type": {"application/json"}}
	if token != "" {
		header.Set("Authorization", "Bearer "+token)
	}
	return fetch(g, http.MethodPost, url+"/syncgate.v1."+method, header, body)
}

func fetch(g *testkit.Gateway, method, url string, header http.Header, body string) string {
	status, reply, err := g.Fetch(method, url, header, []byte(body))
	if err != nil {
		return err.Error()
	}
	return http.StatusText(status) + ": " + string(reply)
}

const pullAll = `{"siteId": "AAAAAAAAAAAAAAAAAAAAAQ==", "decoded": true}`

func pull(t *testing.T, g *testkit.Gateway, user testkit.User) string {
	t.Helper()
	return rpc(t, g, g.URL, "SyncService/Pull", user.Token(), pullAll)
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from: %.2000s", part, text)
		}
	}
}

func awaitText(t *testing.T, part string, text func() string) {
	t.Helper()
	testkit.Eventually(t, "a text has "+part, func() bool { return strings.Contains(text(), part) })
}

type stream = connect.ServerStreamForClient[syncgatev1.WatchResponse]

// watch syncs the device and opens its stream.
func watch(t *testing.T, device *testkit.Model) *stream {
	t.Helper()
	device.Sync()
	request := connect.NewRequest(&syncgatev1.WatchRequest{SiteId: device.Site[:], Cursor: device.PullPage().Cursor})
	opened, err := device.Gateway.GRPCClient(device.User).Watch(t.Context(), request)
	testkit.Check(t, err)
	if !opened.Receive() {
		t.Fatalf("the stream did not open: %v", opened.Err())
	}
	return opened
}

func expectWake(t *testing.T, s *stream) {
	t.Helper()
	for s.Receive() {
		if s.Msg().GetChanged() {
			return
		}
	}
	t.Fatalf("the stream ended without waking: %v", s.Err())
}

func expectEnd(t *testing.T, s *stream, code connect.Code) {
	t.Helper()
	for s.Receive() {
		t.Logf("before its end the stream said {%v}", s.Msg())
	}
	if connect.CodeOf(s.Err()) != code {
		t.Errorf("the stream ended with %v, want %v", s.Err(), code)
	}
}

var withMetrics = testkit.Env{"SYNCGATE_METRICS_LISTEN": "127.0.0.1:0"}

func metrics(g *testkit.Gateway) string {
	return fetch(g, http.MethodGet, regexp.MustCompile(`http://[\d.:]+/metrics`).FindString(g.Log()), http.Header{}, "")
}

// newSilentServer returns the address of a server that accepts connections and never answers, and their count.
func newSilentServer(t *testing.T) (string, *atomic.Int64) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	var accepted atomic.Int64
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
			accepted.Add(1)
		}
	}()
	return listener.Addr().String(), &accepted
}
