package builtin

import (
	"context"
	"maps"
	"slices"

	"github.com/syncgate/syncgate/pgapply"
)

// A poll runs the statements of many callers in one transaction. A policy can fail for one caller, or on one row, and that
// must not end the poll for the others.

// asker is someone in whose name a poll runs statements.
type asker interface{ settings() map[string]string }

func (s *stream) settings() map[string]string { return s.Caller.Settings }

func (v *viewer) settings() map[string]string { return v.streams[0].Caller.Settings }

// try runs what queue adds, and reports whether PostgreSQL took it.
func (l *look) try(ctx context.Context, queue func()) (ok bool, err error) {
	// pgx prepares a whole batch before it runs any of it, and that can fail too. So the savepoint must be there by then.
	if !l.hasSavepoint {
		l.tx.Queue("SAVEPOINT asking")
		if err := l.tx.Flush(ctx); err != nil {
			return false, err
		}
		l.hasSavepoint = true
	}
	queue()
	if err := l.tx.Flush(ctx); pgapply.SQLState(err) == "" {
		return err == nil, err
	}
	l.tx.Queue("ROLLBACK TO asking")
	return false, l.tx.Flush(ctx)
}

// tryEach runs what queue adds for each asker, under its settings. It returns those for whom that has failed. To find them,
// it may call queue several times for any asker.
func tryEach[T asker](ctx context.Context, l *look, askers []T, queue func(T)) (failed []T, err error) {
	if len(askers) == 0 {
		return nil, nil
	}
	ok, err := l.try(ctx, func() {
		for _, one := range askers {
			for name := range l.settings {
				l.settings[name] = ""
			}
			maps.Copy(l.settings, one.settings())
			l.tx.QueueSettings(l.settings)
			queue(one)
		}
	})
	if ok || err != nil {
		return nil, err
	}
	if len(askers) == 1 {
		return askers, nil
	}
	if failed, err = tryEach(ctx, l, askers[:len(askers)/2], queue); err != nil {
		return nil, err
	}
	later, err := tryEach(ctx, l, askers[len(askers)/2:], queue)
	return slices.Concat(failed, later), err
}
