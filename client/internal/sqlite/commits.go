package sqlite

import (
	"context"
	"database/sql"
	"reflect"
)

// sharedPool is the largest pool of which a CommitWatcher keeps no connection.
const sharedPool = 2

// CommitWatcher notices what any connection or program commits. It must be closed.
//
// SQLite counts others' commits for each connection apart, and leaves out the connection's own. So a count means something
// only beside an earlier one from the same connection, and the watcher keeps one for itself if the pool can spare it.
type CommitWatcher struct {
	DB   *sql.DB
	kept *sql.Conn
	// last goes by the driver's connection, which is only ever compared.
	last map[any]commitCounts
}

type commitCounts struct{ others, own, schemaVersion int64 }

// HasNews reports whether anything has been committed since it was last called. It can also say so when nothing has.
func (w *CommitWatcher) HasNews(ctx context.Context) (hasNews bool, err error) {
	if w.kept == nil {
		if w.kept, err = w.DB.Conn(ctx); err != nil {
			return false, Explain(err)
		}
	}
	s := NewSession(ctx, w.kept)
	counts := commitCounts{s.One("PRAGMA data_version").Int(0), s.One("SELECT total_changes()").Int(0), s.SchemaVersion()}
	var connection any = new(byte)
	s.Fail(Explain(w.kept.Raw(func(driverConn any) error {
		if reflect.ValueOf(driverConn).Comparable() {
			connection = driverConn
		}
		return nil
	})))
	if limit := w.DB.Stats().MaxOpenConnections; s.err != nil || limit > 0 && limit <= sharedPool {
		w.Close()
	}
	if last, isKnown := w.last[connection]; s.err != nil || isKnown && last == counts {
		return false, s.err
	}
	if w.last == nil || len(w.last) > sharedPool {
		w.last = map[any]commitCounts{}
	}
	w.last[connection] = counts
	return true, nil
}

// Close gives the connection back to the pool.
func (w *CommitWatcher) Close() {
	if w.kept != nil {
		_ = w.kept.Close()
		w.kept = nil
	}
}

// SchemaVersion changes whenever a table, an index or a trigger does.
func (s *Session) SchemaVersion() int64 { return s.One("PRAGMA schema_version").Int(0) }
