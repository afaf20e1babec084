package pgapply

import (
	"context"
	"time"
)

// pollInterval is how often a replica looks for changes, for all of its streams together. It polls because NOTIFY would
// make commits wait for each other, and LISTEN does not work behind a connection pooler.
const pollInterval = 50 * time.Millisecond

// Polling is what an engine gets for one look at the database.
//
// Only syncgate's own packages need it.
type Polling struct {
	Watchers []*Watcher
	// State is the engine's own, from its last poll with the same Catalogue. If it is nil, and the engine does not use
	// Resume, every watcher is poked afterwards.
	//
	// Deprecated: Keep the state in the Catalogue, and call [Polling.Resume].
	State any
	// Recheck is set now and then, because a policy can change its answer without any write, as when it reads the time.
	Recheck bool

	canResume bool
}

// Resume reports whether what the Catalogue remembers from its last poll still holds. It does not at the first poll, after
// a failure, or after a time without watchers. The engine then starts afresh, and every watcher is poked afterwards.
//
// An engine that remembers anything calls Resume once in each poll. Polls never run concurrently.
//
// Only syncgate's own packages need it.
func (p *Polling) Resume() bool {
	canResume := p.canResume
	p.canResume = true
	return canResume
}

// forget makes the engine start afresh at the next poll.
func (p *Polling) forget() { p.State, p.canResume = nil, false }

func (db *DB) pollRegularly(ctx context.Context) {
	var polling Polling
	var lastCatalogue Catalogue
	rechecked, pause := time.Now(), pollInterval
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		polling.Watchers, pause = db.watchers.list(), pollInterval
		if len(polling.Watchers) == 0 {
			polling.forget()
			continue
		}
		if polling.Recheck = time.Since(rechecked) >= db.config.Limits.WatchRecheck; polling.Recheck {
			rechecked = time.Now()
		}
		resumed := false
		err := db.transactIn(ctx, nil, readCommitted, Caller{}, func(tx *Tx, catalogue Catalogue) error {
			if catalogue != lastCatalogue {
				polling.forget()
				lastCatalogue = catalogue
			}
			resumed = polling.canResume || polling.State != nil
			err := catalogue.Poll(ctx, tx, &polling)
			if err != nil {
				polling.forget()
			}
			return err
		})
		if err != nil {
			// One caller's policy may have failed the poll. That caller's own check fails too, which ends its stream.
			polling.forget()
			pause = retryPause
		}
		for _, w := range polling.Watchers {
			w.isPolled = true
		}
		for _, w := range db.watchers.list() {
			// Changes may have been missed: by all, or by a stream that has opened and made its first check during this poll.
			if err != nil || !resumed || !w.isPolled {
				w.Poke()
			}
		}
	}
}
