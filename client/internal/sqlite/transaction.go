package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
)

// busyTimeout is how long to wait for another connection to end its transaction, whatever the connection's own setting.
const busyTimeout = 30 * time.Second

// WhenFree repeats an attempt while another connection has the file locked.
func WhenFree(ctx context.Context, attempt func() error) error {
	deadline := time.Now().Add(busyTimeout)
	for pause := time.Millisecond; ; pause = min(2*pause, 25*time.Millisecond) {
		err := attempt()
		if !fault.Has(err, fault.Busy) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}

// Use runs work outside any transaction, and again if the file was locked. The connection goes back to the pool afterwards,
// since the app may have only one.
func Use(ctx context.Context, db *sql.DB, work func(*Session)) error {
	return WhenFree(ctx, func() error {
		conn, err := db.Conn(ctx)
		if err != nil {
			return Explain(err)
		}
		defer conn.Close()
		s := NewSession(ctx, conn)
		defer s.Close()
		work(s)
		return s.err
	})
}

// Write runs work in a transaction that has the write lock from its start.
func Write(ctx context.Context, db *sql.DB, work func(*Session)) error {
	return Use(ctx, db, func(s *Session) { s.transact(work) })
}

// WriteUnchecked is Write with foreign keys off, so that dropping a table or applying a page cannot trip over the app's own.
func WriteUnchecked(ctx context.Context, db *sql.DB, work func(*Session)) error {
	return Use(ctx, db, func(s *Session) {
		if s.One("PRAGMA foreign_keys").Bool(0) {
			defer s.Restore("PRAGMA foreign_keys = ON")
			s.Exec("PRAGMA foreign_keys = OFF")
		}
		s.transact(work)
	})
}

func (s *Session) transact(work func(*Session)) {
	isCommitted := false
	defer func() {
		if !isCommitted {
			// This fails only if nothing has begun, or SQLite has rolled back by itself, as it may on a full disk.
			_, _ = s.runner.ExecContext(s.lasting, "ROLLBACK")
		}
	}()
	// This one statement may wait for long, so the context can interrupt it.
	_, err := s.runner.ExecContext(s.ctx, "BEGIN IMMEDIATE")
	if s.Fail(cmp.Or(context.Cause(s.ctx), Explain(err))); s.err != nil {
		return
	}
	work(s)
	s.Exec("COMMIT")
	isCommitted = s.err == nil
}

// Restore puts a setting of the connection back, even after an error. If it cannot, the pool drops the connection.
func (s *Session) Restore(pragma string) {
	if _, err := s.runner.ExecContext(s.lasting, pragma); err != nil {
		if conn, ok := s.runner.(*sql.Conn); ok {
			_ = conn.Raw(func(any) error { return driver.ErrBadConn })
		}
	}
}
