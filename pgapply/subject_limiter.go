package pgapply

import (
	"context"
	"sync"
)

// subjectLimiter limits how many transactions each subject runs at once. Otherwise one user whose requests all wait for a
// lock could take every connection of the pool.
type subjectLimiter struct {
	perSubject int
	mu         sync.Mutex
	subjects   map[string]*subjectSlots
}

type subjectSlots struct {
	running chan struct{}
	// users counts the requests that run or wait.
	users int
}

// run waits until the subject is under its limit, and then calls work.
func (t *subjectLimiter) run(ctx context.Context, subject string, work func() error) error {
	t.mu.Lock()
	own := t.subjects[subject]
	if own == nil {
		own = &subjectSlots{running: make(chan struct{}, t.perSubject)}
		t.subjects[subject] = own
	}
	own.users++
	t.mu.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if own.users--; own.users == 0 {
			delete(t.subjects, subject)
		}
	}()
	select {
	case own.running <- struct{}{}:
		defer func() { <-own.running }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}
