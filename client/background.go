package client

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/syncer"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

const (
	// pollInterval is how often to ask for changes without a stream, and safetyInterval with one.
	pollInterval   = 3 * time.Second
	safetyInterval = 5 * time.Minute
	// roundGap lets writes that follow each other quickly share a request.
	roundGap = 25 * time.Millisecond
	// The waits after a failure, and between tries at refused rows, double from the first to the longest.
	firstRetry, longestRetry     = 500 * time.Millisecond, 30 * time.Second
	firstRefused, longestRefused = 2 * time.Second, 4 * time.Minute
	// lastingStream is how long a stream must have lasted for its end not to count as a failure.
	lastingStream = 10 * time.Second
)

// background decides when to sync: after a write, when the gateway's stream says so, or else by the clock.
type background struct {
	*Client
	// heard has a notice when the stream has told of a change, or has ended.
	heard chan struct{}
	// retryAt is when the refused rows are due, or zero.
	retryAt time.Time
	retries int

	// stream is the last one that was opened.
	stream         *stream
	streamFailures int
}

// stream is one call of Watch.
type stream struct {
	siteID, subset []byte
	stop           context.CancelFunc
	// isHeard is set from its first message until it ends.
	isHeard atomic.Bool
	// ended is closed once the fields below are set.
	ended     chan struct{}
	endedAt   time.Time
	hasLasted bool
}

func (b *background) run() {
	for failures := 0; b.open.Err() == nil; {
		started := time.Now()
		isRetry := !b.retryAt.IsZero() && !started.Before(b.retryAt)
		leftovers, err := b.round(b.open, isRetry)
		if err != nil {
			// The round has put its error in the status.
			select {
			case <-b.open.Done():
			case <-b.syncedByHand:
			case <-time.After(max(syncer.Backoff(failures, firstRetry, longestRetry), b.syncer.Gateway.RetryAfter())):
			}
			failures++
			continue
		}
		failures = 0
		b.planRetry(leftovers.HasRefused, isRetry)
		b.keepStreamOpen()
		b.awaitWork()
		syncer.Sleep(b.open, roundGap-time.Since(started))
	}
}

func (b *background) planRetry(hasRefused, wasRetry bool) {
	switch {
	case !hasRefused:
		b.retries, b.retryAt = 0, time.Time{}
	case wasRetry || b.retryAt.IsZero():
		b.retryAt = time.Now().Add(syncer.Backoff(b.retries, firstRefused, longestRefused))
		b.retries++
	}
}

// awaitWork returns when there is reason for another round.
func (b *background) awaitWork() {
	for idleSince := time.Now(); ; {
		changed := b.changed.next()
		due := idleSince.Add(pollInterval)
		if b.stream != nil && b.stream.isHeard.Load() {
			due = idleSince.Add(safetyInterval)
		}
		if !b.retryAt.IsZero() && b.retryAt.Before(due) {
			due = b.retryAt
		}
		if time.Until(due) <= 0 || b.fileHasWork() {
			return
		}
		select {
		case <-changed:
		case <-time.After(time.Until(due)):
		case <-b.heard:
			return
		case <-b.open.Done():
			return
		}
	}
}

// fileHasWork also looks for what a call of Sync, or another process, has left: refused rows, a new site id or a new subset.
// It is true for a file that is damaged, since a round reports that.
func (b *background) fileHasWork() (hasWork bool) {
	err := b.store.View(b.open, func(f *file.File) {
		b.store.Check(f)
		backlog := file.ReadBacklog(f.Session)
		b.planRetry(backlog.Waiting > 0 || backlog.Obstacle != "", false)
		hasWork = backlog.HasDue || file.Pending(f.Session) > 0 || f.Undescribed != nil || f.SubsetIsNew || b.stream.isForAnother(f.State)
	})
	return hasWork || err != nil
}

func (s *stream) isForAnother(state file.State) bool {
	return s != nil && (!bytes.Equal(s.siteID, state.SiteID) || !bytes.Equal(s.subset, state.Subset))
}

func (s *stream) hasEnded() bool {
	select {
	case <-s.ended:
		return true
	default:
		return false
	}
}

// keepStreamOpen opens a stream for the present site id and subset, unless there is one, or the last has only just failed.
func (b *background) keepStreamOpen() {
	var state file.State
	var subset *syncgatev1.Subset
	if b.store.View(b.open, func(f *file.File) { state, subset = f.State, f.ReadSubset() }) != nil {
		return
	}
	switch last := b.stream; {
	case last == nil:
	case last.isForAnother(state):
		last.stop()
	case !last.hasEnded():
		return
	case last.hasLasted:
		b.streamFailures = 0
	case time.Since(last.endedAt) < syncer.Backoff(b.streamFailures, firstRetry, safetyInterval):
		return
	default:
		b.streamFailures++
	}
	ctx, stop := context.WithCancel(b.open)
	b.stream = &stream{siteID: state.SiteID, subset: state.Subset, stop: stop, ended: make(chan struct{})}
	opened := b.stream
	b.running.Go(func() {
		b.listen(ctx, opened, &syncgatev1.WatchRequest{SiteId: state.SiteID, Cursor: state.Cursor, Subset: subset})
	})
}

func (b *background) listen(ctx context.Context, s *stream, request *syncgatev1.WatchRequest) {
	defer s.stop()
	openedAt := time.Now()
	b.syncer.Watch(ctx, request, func(changed bool) {
		if s.isHeard.Store(true); changed {
			notify(b.heard)
		}
	})
	wasHeard := s.isHeard.Swap(false)
	s.endedAt, s.hasLasted = time.Now(), wasHeard && time.Since(openedAt) > lastingStream
	if close(s.ended); wasHeard {
		// A round shows whether the gateway is still there, and gets a new token if this one has expired.
		notify(b.heard)
	}
}
