package typescript

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// TestTypeScriptPackage runs each file of clients/typescript/test with Node's test runner.
func TestTypeScriptPackage(t *testing.T) {
	t.Parallel()
	ts := testkit.RequireTypeScript(t)
	files, err := filepath.Glob(filepath.Join(ts.Dir, "test", "*.test.mjs"))
	if err != nil || len(files) == 0 {
		t.Fatalf("found no tests: %v", err)
	}
	browsers := map[string][]string{"chromium": {"chromium", "google-chrome", "chromium-browser"}, "firefox": {"firefox-esr", "firefox"}}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".test.mjs")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cmd := ts.Command(t.Context(), ts.Dir, "node", "--no-warnings", "--test-reporter=spec", "--test-timeout=120000", file)
			if programs := browsers[name]; programs != nil {
				cmd.Env = append(cmd.Env, "SYNCGATE_TEST_BROWSER="+testkit.FindProgram(t, programs...))
			}
			runWithGateways(t, cmd)
		})
	}
}

// order is what test/support/gateway.mjs asks for: a new gateway if it has Schema, and otherwise SQL on an earlier one.
type order struct {
	Schema  string
	Tables  []string
	Env     testkit.Env
	Gateway int
	SQL     string

	answer chan any
}

// runWithGateways runs a program that orders its gateways over HTTP. The test's own goroutine serves them, since only that
// may fail the test.
func runWithGateways(t *testing.T, cmd *exec.Cmd) {
	orders := make(chan order)
	desk := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o := order{answer: make(chan any, 1)}
		if err := json.NewDecoder(r.Body).Decode(&o); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		select {
		case orders <- o:
		case <-t.Context().Done():
		}
		select {
		case answer := <-o.answer:
			_ = json.NewEncoder(w).Encode(answer) //nolint:errchkjson // The program reports an answer that it cannot read.
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(desk.Close)
	var output bytes.Buffer
	cmd.Env, cmd.Stdout, cmd.Stderr = append(cmd.Env, "SYNCGATE_TEST_DESK="+desk.URL), &output, &output
	testkit.Check(t, cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for databases := []*testkit.Database(nil); ; {
		select {
		case o := <-orders:
			if o.Schema == "" {
				o.answer <- runSQL(databases[o.Gateway], o.SQL)
				continue
			}
			db := testkit.NewDatabase(t)
			db.Exec(o.Schema)
			db.Enable(o.Tables...)
			gateway := db.Serve(o.Env)
			tokens := map[string]string{"ann": testkit.NewUser("ann").Token(), "bob": testkit.NewUser("bob").Token()}
			for _, tier := range []string{"sql-read", "sql-write"} {
				tokens[tier] = testkit.User{Subject: "ann", Role: "authenticated", Claims: map[string]any{"tier": tier}}.Token()
			}
			o.answer <- map[string]any{"id": len(databases), "url": gateway.URL, "schema": gateway.ClientSchema(), "tokens": tokens}
			databases = append(databases, db)
		case err := <-ended:
			if t.Log("\n", &output); err != nil {
				t.Fatal(err)
			}
			return
		}
	}
}

func runSQL(db *testkit.Database, sql string) []string {
	if !strings.HasPrefix(sql, "SELECT") {
		db.Exec(sql)
		return nil
	}
	return append([]string{}, db.Query(sql).Lines()...)
}
