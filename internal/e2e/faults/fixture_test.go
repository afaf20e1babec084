package faults

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var alice, bob = testkit.NewUser("alice"), testkit.NewUser("bob")

// newDatabase syncs one table, whose rows only their owners write, and others read if they are shared.
func newDatabase(t *testing.T, cluster *testkit.Cluster) *testkit.Database {
	t.Helper()
	db := cluster.NewDatabase(t)
	db.Exec(`CREATE TABLE items (id text PRIMARY KEY, owner text, shared integer, revision integer);
		ALTER TABLE items ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON items USING (owner = auth.user_id());
		CREATE POLICY shared ON items FOR SELECT USING (shared = 1);
		GRANT SELECT, INSERT, UPDATE, DELETE ON items TO authenticated;`)
	db.Enable("items")
	return db
}

func item(owner testkit.User, revision int) testkit.Cells {
	return testkit.Cells{"owner": owner.Subject, "shared": 0, "revision": revision}
}

// balancer gives devices one address, and sends each request to the next of its gateways.
type balancer struct {
	*testkit.Gateway
	targets atomic.Pointer[[]*testkit.Program]
	turn    atomic.Int64
}

func newBalancer(t *testing.T, targets ...*testkit.Program) *balancer {
	t.Helper()
	b := &balancer{}
	b.targets.Store(&targets)
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			current := *b.targets.Load()
			r.Out.URL.Scheme, r.Out.URL.Host = "http", hostOf(current[int(b.turn.Add(1))%len(current)].URL)
		},
		Transport:    &http.Transport{DisableKeepAlives: true},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	})
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	b.Gateway = targets[0].DB.Proxy(server.URL)
	return b
}

func (b *balancer) switchTo(target *testkit.Program) {
	b.targets.Store(&[]*testkit.Program{target})
	b.DB = target.DB
}

func hostOf(address string) string {
	parsed, _ := url.Parse(address) // The kit's addresses are valid.
	return parsed.Host
}

// watch syncs the device and opens its stream.
func watch(t *testing.T, device *testkit.Model) *connect.ServerStreamForClient[syncgatev1.WatchResponse] {
	t.Helper()
	device.Sync()
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	request := connect.NewRequest(&syncgatev1.WatchRequest{SiteId: device.Site[:], Cursor: device.PullPage().Cursor})
	stream, err := device.Gateway.GRPCClient(device.User).Watch(ctx, request)
	testkit.Check(t, err)
	if !stream.Receive() {
		t.Fatalf("the stream did not open: %v", stream.Err())
	}
	return stream
}

func expectWake(t *testing.T, stream *connect.ServerStreamForClient[syncgatev1.WatchResponse]) {
	t.Helper()
	for stream.Receive() {
		if stream.Msg().GetChanged() {
			return
		}
	}
	t.Fatalf("the stream ended without waking: %v", stream.Err())
}

// pushLater starts a push, and returns where its result will be.
func pushLater(device *testkit.Model) <-chan error {
	done := make(chan error, 1)
	go func() { done <- tryPush(device) }()
	return done
}
