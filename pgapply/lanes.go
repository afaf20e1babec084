package pgapply

import "context"

// lane bounds how many transactions of one kind run at once, or wait for a connection. nil has no bound.
//
// The pool serves callers in the order in which they came. After a restart, thousands of devices pull and open streams in the
// same second, and a push would wait behind them all. So those wait in their lanes, and a push has none.
type lane chan struct{}

type lanes struct {
	pulls lane
	// opening is for new streams, and checks for those that were poked. A burst of the first does not delay the second.
	opening, checks lane
	// others is for the small requests that neither push nor pull.
	others lane
}

func newLanes(connections int) lanes {
	share := func(eighths int) lane { return make(lane, max(connections*eighths/8, 1)) }
	return lanes{pulls: share(6), opening: share(1), checks: share(2), others: share(4)}
}

// enter waits for a place in the lane, and returns the function that gives it up.
func (l lane) enter(ctx context.Context) (leave func(), err error) {
	if l == nil {
		return func() {}, nil
	}
	select {
	case l <- struct{}{}:
		return func() { <-l }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
