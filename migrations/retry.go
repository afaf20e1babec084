package migrations

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// Each try can hold other sessions up for a moment, so the pauses between tries grow.
	firstPause, longestPause = 100 * time.Millisecond, 2 * time.Second
	progressInterval         = 10 * time.Second
	blockerAdvice            = "look for a long transaction in pg_stat_activity"
)

// untilLocksAreFree calls try again for as long as it fails for want of a lock.
func untilLocksAreFree(ctx context.Context, options Options, try func() error) error {
	const lockNotAvailable, deadlock = "55P03", "40P01"
	started, reportedAt := time.Now(), time.Time{}
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := try()
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || pgErr.Code != lockNotAvailable && pgErr.Code != deadlock {
			return err
		}
		if options.Patience > 0 && time.Since(started) >= options.Patience {
			return fmt.Errorf("nothing was changed, because other sessions have held a lock for %s; %s, and migrate again: %w", options.Patience, blockerAdvice, err)
		}
		if options.Progress != nil && time.Since(reportedAt) >= progressInterval {
			reportedAt = time.Now()
			_, _ = fmt.Fprintf(options.Progress, "Another session holds a lock that the migration needs. Trying again; if this goes on, %s.\n", blockerAdvice)
		}
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
	}
}
