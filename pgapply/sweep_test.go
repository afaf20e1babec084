package pgapply

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// Each try to reach this database fails at once, and a sweep that fails is logged.
func TestADatabaseIsSweptOnlyWhileItHasCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		db, err := Open(Config{URL: "host=" + t.TempDir(), Logger: slog.New(slog.NewTextHandler(&log, nil))})
		if err != nil {
			t.Fatal(err)
		}
		defer db.Close()
		expectSweeps := func(when string, want int) {
			synctest.Wait()
			if got := strings.Count(log.String(), "expired records were not removed"); got != want {
				t.Errorf("%s there have been %d sweeps, want %d", when, got, want)
			}
		}
		time.Sleep(24 * time.Hour)
		expectSweeps("after a day without callers", 0)
		for range 7 {
			_, _ = db.WhoAmI(t.Context(), Caller{})
			time.Sleep(time.Minute)
		}
		expectSweeps("after seven minutes with one", 2)
		time.Sleep(24 * time.Hour)
		expectSweeps("a day later", 2)
	})
}
