package client

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
)

// State says in one word how syncing stands.
type State string

// The states. Refused rows do not keep a file from being Synced.
const (
	Offline   State = "offline"
	Syncing   State = "syncing"
	Synced    State = "synced"
	NeedsAuth State = "needs-auth"
	Failed    State = "error"
)

// Status is how syncing stands at one moment.
type Status struct {
	State State
	// Pending is the number of unsent rows.
	Pending int
	// Progress is set during a download of several pages.
	Progress Progress
	// LastSyncedAt is when the file last had everything, or zero. It survives a restart.
	LastSyncedAt time.Time
	// Err says why the last attempt has failed.
	Err error
}

// Progress counts rows.
type Progress struct{ Done, Total int }

// Status returns the present status. It counts the unsent rows in the file, so it knows of a write that has just committed.
func (c *Client) Status(ctx context.Context) (Status, error) {
	c.mu.Lock()
	status := c.status
	c.mu.Unlock()
	var subsetIsNew bool
	err := c.view(ctx, func(f *file.File) { status.Pending, subsetIsNew = file.Pending(f.Session), f.SubsetIsNew })
	if status.State == Synced && (status.Pending > 0 || subsetIsNew) {
		status.State = c.stateWhileBehind()
	}
	return status, err
}

// Statuses yields the status now and whenever it has changed, until ctx ends or the client is closed. A slow loop misses
// the statuses in between, and holds nothing up.
func (c *Client) Statuses(ctx context.Context) iter.Seq[Status] {
	return func(yield func(Status) bool) {
		var last string
		for range c.changes(ctx) {
			status, err := c.Status(ctx)
			if ctx.Err() != nil || c.open.Err() != nil {
				return
			}
			if err != nil {
				status.State, status.Err = Failed, err
			}
			if text := fmt.Sprint(status); text != last {
				if last = text; !yield(status) {
					return
				}
			}
		}
	}
}

// stateWhileBehind is the state while there is work to do and no error. A manual client does nothing about it by itself.
func (c *Client) stateWhileBehind() State {
	if c.isManual {
		return Offline
	}
	return Syncing
}

func (c *Client) changeStatus(change func(*Status)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.status)
	c.changed.fire()
}

// noteBusy takes zeros for work that is not a download.
func (c *Client) noteBusy(done, total int) {
	c.changeStatus(func(status *Status) {
		status.State, status.Err, status.Progress = Syncing, nil, cmp.Or(Progress{done, total}, status.Progress)
	})
}

func (c *Client) noteInterrupted() {
	c.changeStatus(func(status *Status) {
		if status.State == Syncing {
			status.State, status.Progress = c.stateWhileBehind(), Progress{}
		}
	})
}

// noteOutcome takes what a round has left for the app to mend, and the error that has ended it early.
func (c *Client) noteOutcome(leftover, err error) {
	c.changeStatus(func(status *Status) {
		*status = Status{State: Failed, Err: cmp.Or(err, leftover), LastSyncedAt: status.LastSyncedAt}
		switch {
		case status.Err == nil:
			status.State, status.LastSyncedAt = Synced, time.Now().Round(0)
		case fault.Has(err, fault.Offline, fault.Unavailable):
			status.State = Offline
		case fault.Has(err, fault.Unauthenticated):
			status.State = NeedsAuth
		}
	})
}

func (c *Client) isDownloading() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.status.Progress.Total > 0
}
