package pgapply

import (
	"sync/atomic"
	"time"
)

// A request may use the cached catalogue only if a check of it, started after the request had arrived, has passed. That check
// takes a third of a small push's time in PostgreSQL, so pushes share it. A small push's round trips are:
//
//  1. Lock the device.
//  2. Lock and read the rows. This has a check, unless another request has started one.
//  3. Write, and perhaps commit. A check comes first, unless one has passed by now.
//
// Whatever an engine does in which round trip, nothing is committed without a check.
const deviceTrip, readingTrip = 1, 2

// catalogueCheck is the state of that check in one transaction.
type catalogueCheck struct {
	arrivedAt time.Time
	// mayWait is set for the first attempt at a push.
	mayWait bool
	// queue is the engine's, if the check waits. isQueued is set once it has been called.
	queue    func(mustFail bool, passed func())
	isQueued bool
	// trip counts the round trips, from 1.
	trip int
}

// sharedChecks has the start of a catalogue's latest check, and that of the latest which has passed.
type sharedChecks struct{ started, passed latestTime }

type latestTime struct{ atomic.Pointer[time.Time] }

func (l *latestTime) isAfter(t time.Time) bool {
	latest := l.Load()
	return latest != nil && latest.After(t)
}

// raise may lose a race with an earlier time, which only costs a check.
func (l *latestTime) raise(t time.Time) {
	if !l.isAfter(t) {
		l.Store(&t)
	}
}

// QueueCheck is for [Catalogue.Verify]. queue adds the check of the catalogue, which calls passed if it does. With mustFail
// it has to fail the transaction otherwise, because writes and the commit may follow in the same round trip.
func (tx *Tx) QueueCheck(queue func(mustFail bool, passed func())) {
	if tx.check.queue = queue; !tx.check.mayWait {
		tx.queueCheck(false)
	}
}

func (tx *Tx) queueCheck(mustFail bool) {
	now, shared := time.Now(), &tx.catalogue.checks
	shared.started.raise(now)
	tx.check.isQueued = true
	tx.check.queue(mustFail, func() { shared.passed.raise(now) })
}

// checkBeforeFlush puts a waiting check before all that is queued, if it is due.
func (tx *Tx) checkBeforeFlush(commits bool) {
	c := &tx.check
	c.trip++
	mayWrite := commits || c.trip > readingTrip
	if c.isQueued || !tx.isUnchecked() || !mayWrite && (c.trip == deviceTrip || tx.catalogue.checks.started.isAfter(c.arrivedAt)) {
		return
	}
	later := tx.batch.QueuedQueries
	tx.batch.QueuedQueries = nil
	tx.queueCheck(mayWrite)
	tx.batch.QueuedQueries = append(tx.batch.QueuedQueries, later...)
}

// isUnchecked reports whether the transaction has gone on without a check that has passed.
func (tx *Tx) isUnchecked() bool {
	return tx.check.mayWait && tx.check.queue != nil && !tx.catalogue.checks.passed.isAfter(tx.check.arrivedAt)
}
