package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// tally hands out the seeds, and prints what has come of them.
type tally struct {
	options
	out     io.Writer
	started time.Time

	mu                     sync.Mutex
	begun, ended, failures int
	totals                 oracle.Counts
	postgresVersion        string
}

func (t *tally) nextSeed() (seed uint64, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	isLate := t.duration > 0 && t.begun > 0 && time.Since(t.started) > t.duration
	if isLate || t.begun*t.steps >= t.operations || t.failures > 0 && !t.keepsGoing {
		return 0, false
	}
	t.begun++
	return t.seed + uint64(t.begun-1), true
}

func (t *tally) add(seed uint64, postgresVersion string, counts oracle.Counts, failure error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended, t.postgresVersion = t.ended+1, postgresVersion
	for name, count := range counts {
		t.totals[name] += count
	}
	if failure == nil {
		t.printf("seed %d has passed: %d operations so far, in %v\n", seed, t.ended*t.steps, time.Since(t.started).Round(time.Second))
		return
	}
	t.failures++
	t.printf("\nseed %d HAS FAILED: %v\n\nTo draw the same operations again: go run ./cmd/syncsim -seed %d -steps %d -devices %d -operations 1\n\n",
		seed, failure, seed, t.steps, t.devices)
}

func (t *tally) summarize() error {
	t.printf("\n%d operations on PostgreSQL %s, in %v\n", t.ended*t.steps, t.postgresVersion, time.Since(t.started).Round(time.Second))
	for _, name := range slices.Sorted(maps.Keys(t.totals)) {
		t.printf("%9d %s\n", t.totals[name], name)
	}
	if t.failures > 0 {
		return fmt.Errorf("%d of %d histories failed", t.failures, t.ended)
	}
	return nil
}

func (t *tally) printf(format string, args ...any) { _, _ = fmt.Fprintf(t.out, format, args...) }
