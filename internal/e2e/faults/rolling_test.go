package faults

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

// buildNextRelease builds this program with testdata/next_migration.sql as one more migration.
func buildNextRelease(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	sql, err := os.ReadFile("testdata/next_migration.sql")
	testkit.Check(t, err)
	added, err := filepath.Abs(fmt.Sprintf("../../../migrations/sql/%03d_next.sql", migrations.Version()+1))
	testkit.Check(t, err)
	migration, overlay, program := filepath.Join(dir, "next.sql"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "syncgate")
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{added: migration}})
	testkit.Check(t, err)
	testkit.Check(t, os.WriteFile(migration, fmt.Appendf(nil, "-- Oldest program: %d\n%s", migrations.Version(), sql), 0o600))
	testkit.Check(t, os.WriteFile(overlay, replacements, 0o600))
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s -w", "-overlay", overlay, "-o", program, "../../../cmd/syncgate")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

func readiness(g *testkit.Gateway) (int, string) {
	status, body, _ := g.Fetch(http.MethodGet, g.URL+"/readyz", http.Header{}, nil)
	return status, string(body)
}

func isReady(p *testkit.Program) bool {
	status, _ := readiness(p.Gateway)
	return status == http.StatusOK
}

func TestRollingUpgradeUnderLoadFailsNoSync(t *testing.T) {
	t.Parallel()
	next, db := buildNextRelease(t), newDatabase(t, testkit.SharedCluster(t))
	delay := testkit.Env{"SYNCGATE_SHUTDOWN_DELAY": "3s"}
	old := []*testkit.Program{db.ServeProgram(delay), db.ServeProgram(delay)}
	front := newBalancer(t, old...)
	stream := watch(t, front.Model(alice, testkit.OverGRPC))
	load := newLoad(t, front.Gateway)
	load.start()
	upgraded := db.ServeProgramAt(next)
	if isReady(upgraded) {
		t.Error("the next release is ready before its migration")
	}

	// A long transaction of the app is in the migration's way. Devices and plain SQL must not queue behind the two.
	report := db.Begin()
	report.Exec("INSERT INTO items VALUES ('slow', 'alice', 0, 1)")
	var output strings.Builder
	migrate := testkit.CommandOf(t, next, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}, "migrate")
	migrate.Stdout, migrate.Stderr = &output, &output
	testkit.Check(t, migrate.Start())
	testkit.Eventually(t, "the migration waits for a lock", func() bool {
		return len(db.Query("SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation' AND usename = current_user")) > 0
	})
	db.Exec("INSERT INTO items VALUES ('quick', 'alice', 0, 1)")
	load.advance(3)
	report.Exec("COMMIT")
	if err := migrate.Wait(); err != nil || !strings.Contains(output.String(), "Trying again") || !strings.Contains(output.String(), "Upgraded") {
		t.Fatalf("migrate ended with %v and said: %s", err, &output)
	}
	load.advance(3)
	expectWake(t, stream)

	// The old release can also start anew, with its own migrate before it.
	if said := db.Run("migrate") + db.Run("doctor") + db.Run("tables", "list"); !strings.Contains(said, "which can run on it") {
		t.Errorf("the old program's commands said: %s", said)
	}
	if !isReady(upgraded) || !isReady(old[0]) || !isReady(db.ServeProgram()) {
		t.Fatal("after the migration, not every replica is ready")
	}
	front.targets.Store(&[]*testkit.Program{old[0], upgraded, old[1]})
	load.advance(3)

	for _, p := range old {
		p.Terminate()
		testkit.Eventually(t, "a replica turns unready", func() bool { return !isReady(p) })
	}
	// The balancer takes a moment to notice, and meanwhile they still serve.
	if status, body := readiness(old[1].Gateway); status != http.StatusServiceUnavailable || !strings.Contains(body, "shutting down") {
		t.Errorf("/readyz is %d %s", status, body)
	}
	old[1].Model(bob, testkit.OverConnect).PullPage()
	front.switchTo(upgraded)
	for _, p := range old {
		p.AwaitExit()
	}
	load.advance(3)
	load.finish()
	load.expectFailures(false)
}
