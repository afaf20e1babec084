package testkit

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"testing"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/gateway"
	"github.com/syncgate/syncgate/internal/settings"
)

// Env holds settings by their full names, such as SYNCGATE_ANON_ROLE.
type Env map[string]string

// Gateway is a running gateway on loopback. A database can have several.
type Gateway struct {
	URL string
	// ServiceURL is empty unless the gateway was started by Serve with [Database.ServiceEnv].
	ServiceURL string
	DB         *Database

	t          testing.TB
	log        *transcript
	http1, h2c *http.Client
}

// Serve starts a gateway inside the test's process. It logs in as Authenticator and trusts Secret, unless overridden.
func (db *Database) Serve(overrides ...Env) *Gateway {
	db.t.Helper()
	log := newTranscript(db.t, "the gateway's log")
	loaded, err := settings.Load(db.gatewayEnv(overrides))
	Check(db.t, err)
	running, err := gateway.Start(context.WithoutCancel(db.t.Context()), loaded, slog.New(slog.NewJSONHandler(log, nil)))
	Check(db.t, err)
	db.t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		Check(db.t, running.Shutdown(ctx))
	})
	g := db.newGateway(running.URL(), log)
	g.ServiceURL = running.ServiceURL()
	return g
}

func (db *Database) gatewayEnv(overrides []Env) Env {
	env := Env{
		"SYNCGATE_DATABASE_URL": db.URL(Authenticator),
		"SYNCGATE_LISTEN":       "127.0.0.1:0",
		"SYNCGATE_JWT_SECRET":   Secret,
	}
	for _, override := range overrides {
		maps.Copy(env, override)
	}
	return env
}

func (db *Database) newGateway(url string, log *transcript) *Gateway {
	var http1, h2c http.Protocols
	http1.SetHTTP1(true)
	h2c.SetUnencryptedHTTP2(true)
	return &Gateway{URL: url, DB: db, t: db.t, log: log, http1: newHTTPClient(db.t, http1), h2c: newHTTPClient(db.t, h2c)}
}

// newHTTPClient returns a client whose connections close when the test ends, idle or not. A gateway that shuts down would
// wait a second for one that has carried a stream.
func newHTTPClient(t testing.TB, protocols http.Protocols) *http.Client {
	ended, end := context.WithCancel(context.Background())
	t.Cleanup(end)
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil {
			context.AfterFunc(ended, func() { _ = conn.Close() })
		}
		return conn, err
	}
	return &http.Client{
		Transport: &http.Transport{Protocols: &protocols, DialContext: dial},
		Timeout:   patience,
		// A redirect makes the stock client drop its changes, so tests must see it.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Proxy returns a gateway that is reached at url, where the test runs a proxy of its own. Its Log is empty.
func (db *Database) Proxy(url string) *Gateway { return db.newGateway(url, &transcript{}) }

// Log returns what the gateway has logged so far.
func (g *Gateway) Log() string { return g.log.String() }

// Client returns the generated client, speaking as user over HTTP/1.1. Its protocol is Connect unless options differ.
func (g *Gateway) Client(user User, options ...connect.ClientOption) syncgatev1connect.SyncServiceClient {
	return syncgatev1connect.NewSyncServiceClient(signedClient{g.http1, user}, g.URL, options...)
}

// GRPCClient returns the generated client, speaking gRPC as user over HTTP/2 without TLS.
func (g *Gateway) GRPCClient(user User) syncgatev1connect.SyncServiceClient {
	return syncgatev1connect.NewSyncServiceClient(signedClient{g.h2c, user}, g.URL, connect.WithGRPC())
}

// DeviceClient returns the generated client of DeviceService, speaking Connect as user.
func (g *Gateway) DeviceClient(user User) syncgatev1connect.DeviceServiceClient {
	return syncgatev1connect.NewDeviceServiceClient(signedClient{g.http1, user}, g.URL)
}

type signedClient struct {
	client *http.Client
	user   User
}

func (c signedClient) Do(request *http.Request) (*http.Response, error) {
	c.user.authorize(request.Header)
	return c.client.Do(request)
}
