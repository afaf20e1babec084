package server

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/syncgate/syncgate/pgapply"
)

const (
	// unbudgetedBytes lets small requests past the queue, so that large ones never hold them up.
	unbudgetedBytes = 1 << 20
	queueTimeout    = time.Minute
)

var errBusy = pgapply.Errorf(pgapply.KindUnavailable, "the gateway is busy with other large pushes; try again")

// Budget makes large pushes queue for memory. Listeners can share one.
//
// A push takes from bodies, oversize and expanded in that order, and from each only once, so no two can wait for each other.
type Budget struct {
	bodies, expanded share
	// oversize has one place, for a body of unknown size that has outgrown what it took from bodies.
	oversize share
}

type share struct {
	size int64
	free *semaphore.Weighted
	// halves has a semaphore for each of many databases. It keeps one that is slow from filling the share.
	halves *sync.Map
}

// NewBudget returns a budget of this many bytes. A push that is larger than all of it runs alone.
func NewBudget(bytes int64) *Budget {
	part := func(size int64) share { return share{size, semaphore.NewWeighted(size), &sync.Map{}} }
	return &Budget{bodies: part(bytes / 4), expanded: part(bytes - bytes/4), oversize: part(1)}
}

// reserve waits for memory, which the call keeps until it is finished.
func (c *call) reserve(ctx context.Context, from share, bytes int64) error {
	ctx, cancel := context.WithTimeout(ctx, queueTimeout)
	defer cancel()
	take := func(free *semaphore.Weighted, bytes int64) error {
		if free.Acquire(ctx, bytes) != nil {
			return errBusy
		}
		c.cleanups = append(c.cleanups, func() { free.Release(bytes) })
		return nil
	}
	if c.databaseName != "" {
		half, _ := from.halves.LoadOrStore(c.databaseName, semaphore.NewWeighted(from.size/2))
		if err := take(half.(*semaphore.Weighted), min(bytes, from.size/2)); err != nil {
			return err
		}
	}
	return take(from.free, min(bytes, from.size))
}

// reserveExpanded waits for the memory that merging changes of this size takes.
func (s *server) reserveExpanded(ctx context.Context, bytes int64) error {
	const workingCopies = 3
	// One that is over the limit is about to be refused.
	if s.Budget == nil || bytes <= unbudgetedBytes || bytes > s.MaxPayloadBytes {
		return nil
	}
	return callOf(ctx).reserve(ctx, s.Budget.expanded, workingCopies*bytes)
}
