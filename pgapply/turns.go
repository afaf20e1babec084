package pgapply

import (
	"context"
	"sync"
)

// turns bounds the transactions of each subject, so that one whose requests wait for a lock cannot take the whole pool.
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

func (t *subjectLimiter) run(ctx context.Context, subject string, run func() error) error {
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
		return run()
	case <-ctx.Done():
		return ctx.Err()
	}
}
