package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/clientschema"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// startExample serves a page on a new database until the test ends, and returns its address.
func startExample(t *testing.T, siteDir string) string {
	t.Helper()
	listener, err := listen(t.Context(), 0)
	testkit.Check(t, err)
	app := example{schemaFile: "schema.sql", siteDir: siteDir, dataDir: t.TempDir()}
	ctx, stop := context.WithCancel(t.Context())
	ready, stopped := make(chan struct{}), make(chan error, 1)
	go func() { stopped <- app.serve(ctx, listener, func() { close(ready) }) }()
	t.Cleanup(stop)
	select {
	case err := <-stopped:
		t.Fatalf("the example did not start: %v", err)
	case <-ready:
		t.Cleanup(func() { testkit.Check(t, <-stopped) })
	}
	return "http://" + listener.Addr().String()
}

func TestSchemaModuleIsCurrent(t *testing.T) {
	address := startExample(t, t.TempDir())
	response, err := http.PostForm(address+"/token", url.Values{"user": {"alice"}})
	testkit.Check(t, err)
	defer response.Body.Close()
	token, err := io.ReadAll(response.Body)
	testkit.Check(t, err)
	tables, err := clidevice.ListTables(t.Context(), clidevice.Options{URL: address + "/sync", Token: string(token), Traffic: new(clidevice.Traffic)})
	testkit.Check(t, err)

	schema, _ := clientschema.FromTables(tables.GetTables())
	committed, err := os.ReadFile("src/schema.ts")
	testkit.Check(t, err)
	if string(committed) != schema.TypeScript() {
		t.Error(`src/schema.ts is stale; write it again as README.md says under "Changing it"`)
	}
}

func TestTokensAreOnlyForTheTwoUsersOnLoopback(t *testing.T) {
	handler := onlyLoopback(issueTokens([]byte(strings.Repeat("secret", 8))))
	for _, c := range []struct {
		host, user string
		want       int
	}{
		{"127.0.0.1:8000", "alice", http.StatusOK},
		{"localhost:8000", "bob", http.StatusOK},
		{"localhost:8000", "carol", http.StatusForbidden},
		{"example.com:8000", "alice", http.StatusForbidden},
	} {
		request := httptest.NewRequest(http.MethodPost, "/token", nil)
		request.Host, request.PostForm = c.host, url.Values{"user": {c.user}}
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, request)
		if response.Code != c.want {
			t.Errorf("a token for %s at %s: got status %d, want %d", c.user, c.host, response.Code, c.want)
		}
	}
}

func TestTakenPortNamesTheRemedy(t *testing.T) {
	taken, err := listen(t.Context(), 0)
	testkit.Check(t, err)
	defer taken.Close()
	err = run(t.Context(), taken.Addr().(*net.TCPAddr).Port, t.TempDir())
	if err == nil || !strings.Contains(err.Error(), "is taken") || !strings.Contains(err.Error(), "-port") {
		t.Errorf("got %v, want an error that says the port is taken and names -port", err)
	}
}
