package pgapply_test

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/builtin"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// ownPoll is the built-in engine with another Poll.
type ownPoll struct {
	pgapply.Catalogue
	poll func(*pgapply.Polling)
}

func (c *ownPoll) Poll(_ context.Context, _ *pgapply.Tx, polling *pgapply.Polling) error {
	c.poll(polling)
	return nil
}

// watchWith keeps a stream open for the rest of the test. The channel gets its error if it ends before.
func watchWith(t *testing.T, db *testkit.Database, poll func(*pgapply.Polling)) <-chan error {
	load := func(ctx context.Context, conn *pgx.Conn) (pgapply.Catalogue, error) {
		catalogue, err := builtin.Load(ctx, conn)
		return &ownPoll{catalogue, poll}, err
	}
	pool, err := pgapply.Open(pgapply.Config{URL: db.URL(testkit.Authenticator), Engine: load, Logger: slog.Default()})
	testkit.Check(t, err)
	t.Cleanup(pool.Close)
	ended := make(chan error, 1)
	go func() {
		ended <- pool.Watch(t.Context(), pgapply.Caller{Role: "authenticated", Subject: "a"}, payload.SiteID{1}, 0, func(bool) error { return nil })
	}()
	return ended
}

// firstPolls returns what an engine's first two polls say.
func firstPolls(t *testing.T, poll func(*pgapply.Polling) bool) (got [2]bool) {
	results := make(chan bool, 2)
	ended := watchWith(t, testkit.NewDatabase(t), func(polling *pgapply.Polling) {
		select {
		case results <- poll(polling):
		default:
		}
	})
	for i := range got {
		select {
		case got[i] = <-results:
		case err := <-ended:
			t.Fatal(err)
		}
	}
	return got
}

func TestAnEngineResumesFromItsSecondPoll(t *testing.T) {
	if got := firstPolls(t, (*pgapply.Polling).Resume); got != [2]bool{false, true} {
		t.Errorf("Resume gave %v, want false and then true", got)
	}
}

// The deprecated fields are released, and must keep working.
func TestStateAndNotesLastFromOnePollToTheNext(t *testing.T) {
	got := firstPolls(t, func(polling *pgapply.Polling) bool {
		kept := polling.State == "state" && polling.Watchers[0].Notes == "notes"
		polling.State, polling.Watchers[0].Notes = "state", "notes"
		return kept
	})
	if got != [2]bool{false, true} {
		t.Errorf("they were there: %v, want false and then true", got)
	}
}

func TestAnIdleGatewaySkipsMostPolls(t *testing.T) {
	// Any commit in the cluster is reason to poll, so the test has one to itself.
	db, polls := testkit.NewCluster(t).NewDatabase(t), atomic.Int64{}
	watchWith(t, db, func(polling *pgapply.Polling) {
		polling.Resume()
		polls.Add(1)
	})
	testkit.Eventually(t, "three polls", func() bool { return polls.Load() >= 3 })
	started, before := time.Now(), polls.Load()
	time.Sleep(time.Second)
	// The loop looks 20 times a second.
	if got, seconds := polls.Load()-before, time.Since(started).Seconds(); float64(got) > 6*seconds {
		t.Errorf("it polled %d times in %.1f s without a commit", got, seconds)
	}
}
