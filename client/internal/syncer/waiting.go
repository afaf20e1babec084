package syncer

import (
	"context"
	"math/rand/v2"
	"time"
)

// Backoff returns a wait that doubles with each failure, less a random part, so that devices do not all come back at once.
func Backoff(failures int, first, longest time.Duration) time.Duration {
	wait := min(first<<min(failures, 20), longest)
	return wait - rand.N(wait/2)
}

// Sleep returns after a time, or as soon as ctx ends.
func Sleep(ctx context.Context, wait time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
}
