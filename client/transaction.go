package client

import (
	"context"
	"database/sql"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// Transaction runs work in a transaction, and commits unless that returns an error. It calls work once.
//
// Writes that go straight to the *sql.DB sync just as well. This adds a few things: it waits for the write lock before work
// begins; the upload starts at once, not within 50 ms; a long backlog is not cut in the middle of the transaction where that
// fits an upload; and a transaction that would drop or alter a synced table, pause its triggers or
// shorten the queue is rolled back.
// The server still refuses rows one by one, so a part of a transaction can land.
func (c *Client) Transaction(ctx context.Context, work func(*sql.Tx) error) error {
	if c.open.Err() != nil {
		return errClosed
	}
	tx, err := c.begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // It does nothing after a commit.
	s := sqlite.NewSession(ctx, tx)
	f := c.store.Read(s)
	c.store.Check(f)
	schemaVersion, queued := s.SchemaVersion(), s.One(statements.CountUnsent).Int(0)
	if s.Err() == nil {
		s.Fail(work(tx))
	}
	if s.SchemaVersion() != schemaVersion {
		checkStillCaptured(f)
	}
	// No write to a synced table takes a row off the queue.
	if s.One(statements.CountUnsent).Int(0) < queued {
		s.Fail(fault.InvalidArgument.Errorf("syncgate_unsent is syncgate's own, and writing to it could lose changes; use Dismiss or Erase"))
	}
	if !f.IsCapturing() {
		s.Fail(fault.InvalidArgument.Errorf("syncgate_capture is syncgate's own, and writing to it could lose changes"))
	}
	if s.Exec(statements.EndCommit); s.Err() != nil {
		return s.Err()
	}
	defer c.committed.fire()
	return sqlite.Explain(tx.Commit())
}

// begin takes the write lock at once. A transaction that has read first cannot wait for it, and would fail instead.
func (c *Client) begin(ctx context.Context) (tx *sql.Tx, err error) {
	err = sqlite.WhenFree(ctx, func() (err error) {
		if tx, err = c.store.DB.BeginTx(ctx, nil); err == nil {
			if _, err = tx.ExecContext(ctx, statements.TakeWriteLock); err != nil {
				_ = tx.Rollback()
			}
		}
		return sqlite.Explain(err)
	})
	return tx, err
}

func checkStillCaptured(f *file.File) {
	if name := f.MissingOwnTable(); name != "" {
		f.Fail(fault.SchemaConflict.Errorf("%s is syncgate's own, and cannot be dropped or renamed; use Erase to remove everything", name))
	}
	if damage := f.FindDamage(); len(damage) > 0 {
		f.Fail(fault.SchemaConflict.Errorf("the transaction was rolled back, since after it %s; change it on the server", damage[0].Cause))
	}
}
