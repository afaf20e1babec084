package pgapply

import (
	"context"
	"time"
)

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

	canResume, hasWrites, isUnfinished bool
}

// NoteWrites says that this poll has found writes. The loop then looks more often for a while.
//
// Only syncgate's own packages need it.
func (p *Polling) NoteWrites() { p.hasWrites = true }

// NoteUnfinished asks for another poll, even if nothing is committed meanwhile.
//
// Only syncgate's own packages need it.
func (p *Polling) NoteUnfinished() { p.isUnfinished = true }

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

// pollLoop looks for changes, for all of a replica's streams together. It polls because NOTIFY would make commits wait for
// each other, and LISTEN does not work behind a connection pooler.
type pollLoop struct {
	db        *DB
	polling   Polling
	catalogue Catalogue
	// snapshot is PostgreSQL's from just before the last poll. It stays the same until some transaction ends that has written.
	snapshot                      string
	polledAt, recheckedAt, busyAt time.Time
	// Without watchers, the loop sleeps until it is woken.
	hasWatchers bool
	// evicted is the pool's count of that name at the last look.
	evicted int
}

const (
	// Between two looks the loop pauses for a hundredth of the time since a synced table was written, within these bounds.
	busyPause, idlePause = 3 * time.Millisecond, 50 * time.Millisecond
	// After a poll it rests for restFactor times as long as that took, up to idlePause. So under load each poll has more to do.
	restFactor = 3
	// longestGap is the longest time between two polls, for an engine's own timers.
	longestGap = 500 * time.Millisecond
	// idlePauseAmongMany takes the place of idlePause between the looks of one of many databases, which each have a loop.
	idlePauseAmongMany = 200 * time.Millisecond
)

func (db *DB) pollRegularly(ctx context.Context) {
	l := &pollLoop{db: db, recheckedAt: time.Now()}
	longestPause := idlePause
	if db.cap != nil {
		longestPause = idlePauseAmongMany
	}
	for rest := time.Duration(0); ; rest = l.look(ctx) {
		l.awaitTurnIfCrowded(ctx)
		var paused <-chan time.Time
		if l.hasWatchers {
			paused = time.After(min(max(time.Since(l.busyAt)/100, busyPause), longestPause))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(rest):
		}
		select {
		case <-ctx.Done():
			return
		case <-paused:
		case <-db.watchers.wakesPoll:
		}
	}
}

// awaitTurnIfCrowded waits if the last look has found its connection closed, to make room for another database's. Each look then
// opens one, which costs PostgreSQL a hundred times as much, so such databases take turns. A push on this replica ends the wait.
func (l *pollLoop) awaitTurnIfCrowded(ctx context.Context) {
	before, usage := l.evicted, l.db.pool.Usage()
	// A database that has other connections left has only lost a spare one.
	if l.evicted = usage.Evicted; usage.Evicted == before || usage.Busy+usage.Idle > 1 || !l.hasWatchers {
		return
	}
	turn, giveUp := l.db.cap.NextTurn()
	select {
	case <-turn:
	case <-ctx.Done():
	case <-l.db.watchers.wakesPoll:
		giveUp()
		signal(l.db.watchers.wakesPoll)
	}
}

// look polls, unless that would find nothing. It returns how long to rest.
func (l *pollLoop) look(ctx context.Context) (rest time.Duration) {
	count, hasNew := l.db.watchers.census()
	if l.hasWatchers = count > 0; !l.hasWatchers {
		l.polling.forget()
		l.busyAt = time.Time{}
		return 0
	}
	var snapshot string
	started := time.Now()
	err := l.db.queryRow(ctx, "SELECT pg_catalog.pg_current_snapshot()::pg_catalog.text", nil, &snapshot)
	l.polling.Recheck = time.Since(l.recheckedAt) >= l.db.config.Limits.WatchRecheck
	if err == nil && snapshot == l.snapshot && !hasNew && !l.polling.isUnfinished && !l.polling.Recheck && time.Since(l.polledAt) < longestGap {
		return 0
	}
	if l.snapshot, l.polledAt = snapshot, started; l.polling.Recheck {
		l.recheckedAt = started
	}
	if err := l.poll(ctx); err != nil {
		return retryPause
	}
	if l.polling.hasWrites {
		l.busyAt = started
	}
	return min(restFactor*time.Since(started), idlePause)
}

func (l *pollLoop) poll(ctx context.Context) error {
	polling, resumed := &l.polling, false
	polling.Watchers, polling.hasWrites, polling.isUnfinished = l.db.watchers.listForPoll(), false, false
	err := l.db.transactIn(ctx, nil, readCommitted, Caller{}, func(tx *Tx, catalogue Catalogue) error {
		if catalogue != l.catalogue {
			polling.forget()
			l.catalogue = catalogue
		}
		resumed = polling.canResume || polling.State != nil
		err := catalogue.Poll(ctx, tx, polling)
		if err != nil {
			polling.forget()
		}
		return err
	})
	if err != nil {
		// One caller's policy may have failed the poll. That caller's own check fails too, which ends its stream.
		polling.forget()
	}
	for _, w := range polling.Watchers {
		w.isPolled = true
	}
	for _, w := range l.db.watchers.list() {
		// Changes may have been missed: by all, or by a stream that has opened and made its first check during this poll.
		if err != nil || !resumed || !w.isPolled {
			w.Poke()
		}
	}
	return err
}
