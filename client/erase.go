package client

import (
	"context"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

const retireTimeout = 5 * time.Second

// EraseOptions are for [Client.Erase].
type EraseOptions struct {
	// Force erases the file although writes are lost by that.
	Force bool
}

// Erase is for signing out. It removes everything from the file, the app's own tables too, closes the client, and retires
// the device on the server if that can be reached. Unless forced, it fails with [ErrUnsentChanges] while a row is unsent,
// or refused and not dismissed.
//
// The database is the caller's, so it stays: empty, to be deleted or opened for another user. If another connection is
// reading, the rows are gone but their bytes are not, and the error is [ErrBusy].
func (c *Client) Erase(ctx context.Context, options EraseOptions) error {
	if c.open.Err() != nil {
		return errClosed
	}
	var state file.State
	err := sqlite.WriteUnchecked(ctx, c.store.DB, func(s *sqlite.Session) {
		f := c.store.Read(s)
		if state = f.State; !options.Force {
			c.store.Check(f)
			if counts := s.One(statements.CountUnsettled); counts.Bool(0) || counts.Bool(1) {
				s.Fail(fault.UnsentChanges.Errorf("erasing would lose %d unsent and %d refused rows; sync and dismiss them first, or set Force",
					counts.Int(0), counts.Int(1)))
			}
		}
		f.Empty()
	})
	if err != nil {
		return err
	}
	_ = c.Close() // It never fails.
	// Dropped rows would stay readable in the file's free pages, and in its log.
	err = sqlite.Use(context.WithoutCancel(ctx), c.store.DB, func(s *sqlite.Session) {
		if s.Exec("VACUUM"); s.One("PRAGMA wal_checkpoint(TRUNCATE)").Bool(0) {
			s.Fail(fault.Busy.Errorf("the tables are gone, but another connection keeps their bytes in the file; close it, and delete the file"))
		}
	})
	if state.DatabaseID != "" {
		// The file is empty whether or not the server hears of it. An operator can prune the device later.
		ctx, cancel := context.WithTimeout(ctx, retireTimeout)
		defer cancel()
		c.syncer.Retire(ctx, state.SiteID)
	}
	return err
}
