package pgapply

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

const sweepInterval = 5 * time.Minute

// noteUse asks for a sweep if one is due. No timer does that, so that a database without callers gets no query, and can sleep.
func (db *DB) noteUse() {
	if last := db.sweptAt.Load(); time.Since(*last) >= sweepInterval && db.sweptAt.CompareAndSwap(last, new(time.Now())) {
		signal(db.sweepIsDue)
	}
}

func (db *DB) sweepWhenDue(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-db.sweepIsDue:
		}
		if err := db.Sweep(ctx); err != nil && ctx.Err() == nil {
			db.config.Logger.WarnContext(ctx, "expired records were not removed", "error", err.Error())
		}
	}
}

// Sweep removes what has expired, and moves sequences past numbers that devices have taken. A DB does this by itself every few
// minutes, while it has callers.
//
// Only syncgate's own packages need it.
func (db *DB) Sweep(ctx context.Context) error {
	return classify(db.withConn(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SELECT syncgate.sweep($1), syncgate.fold_touches(), syncgate.skip_nearby_numbers()", db.config.Limits.RejectionAge)
		return err
	}))
}

// SweptAt returns when the last sweep was asked for, or else when the DB was opened.
func (i internals) SweptAt() time.Time { return *i.db.sweptAt.Load() }

// SetSweptAt carries SweptAt over from an earlier DB on the same database.
func (i internals) SetSweptAt(at time.Time) { i.db.sweptAt.Store(&at) }
