package client

import (
	"context"
	"iter"
	"sync"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/sqlite"
)

// fileInterval is how often to look for commits that the client has not made itself. No driver tells of another program's.
const fileInterval = 50 * time.Millisecond

// signal wakes all who wait for it. The zero signal is ready to use.
type signal struct {
	mu    sync.Mutex
	fired chan struct{}
}

// next returns a channel that is closed when the signal next fires.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fired == nil {
		s.fired = make(chan struct{})
	}
	return s.fired
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fired != nil {
		close(s.fired)
		s.fired = nil
	}
}

// notify leaves a notice on a channel with room for one, unless one is there already.
func notify(notices chan<- struct{}) {
	select {
	case notices <- struct{}{}:
	default:
	}
}

// watchFile fires c.changed after each commit. It closes the client if the file is erased.
func (c *Client) watchFile() {
	ticker := time.NewTicker(fileInterval)
	defer ticker.Stop()
	commits := sqlite.CommitWatcher{DB: c.store.DB}
	defer commits.Close()
	for {
		committed := c.committed.next()
		hasNews, err := commits.HasNews(c.open)
		if hasNews {
			err = c.store.View(c.open, func(*file.File) {})
		}
		if fault.Has(err, fault.Closed) {
			c.stop(err)
		} else if hasNews {
			c.changed.fire()
		}
		select {
		case <-c.open.Done():
			return
		case <-committed:
		case <-ticker.C:
		}
	}
}

// changes yields at once, and then whenever the file or the status may have changed since it last did.
func (c *Client) changes(ctx context.Context) iter.Seq[struct{}] {
	return func(yield func(struct{}) bool) {
		for ctx.Err() == nil && c.open.Err() == nil {
			changed := c.changed.next()
			if !yield(struct{}{}) {
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
			case <-c.open.Done():
			}
		}
	}
}
