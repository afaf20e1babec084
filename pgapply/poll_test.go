package pgapply_test

import (
	"context"
	"log/slog"
	"testing"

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

// firstPolls opens a stream, and returns what an engine's first two polls say.
func firstPolls(t *testing.T, poll func(*pgapply.Polling) bool) [2]bool {
	db, results := testkit.NewDatabase(t), make(chan bool, 2)
	load := func(ctx context.Context, conn *pgx.Conn) (pgapply.Catalogue, error) {
		catalogue, err := builtin.Load(ctx, conn)
		return &ownPoll{catalogue, func(polling *pgapply.Polling) {
			select {
			case results <- poll(polling):
			default:
			}
		}}, err
	}
	pool, err := pgapply.Open(pgapply.Config{URL: db.URL(testkit.Authenticator), Engine: load, Logger: slog.Default()})
	testkit.Check(t, err)
	defer pool.Close()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() {
		ended <- pool.Watch(ctx, pgapply.Caller{Role: "authenticated", Subject: "a"}, payload.SiteID{1}, 0, func(bool) error { return nil })
	}()
	var got [2]bool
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
