package server

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"
)

const (
	readinessTimeout = 3 * time.Second
	checksPerSecond  = 10
)

// readiness shares the checks of the database among all who ask. They need no token, so there may be any number of them.
type readiness struct {
	next singleflight.Group
	// running lets one check run at a time.
	running sync.Mutex
	pace    *rate.Limiter
}

func newReadiness() *readiness {
	return &readiness{pace: rate.NewLimiter(checksPerSecond, checksPerSecond)}
}

// share returns the outcome of a check that starts after this call, so it is never out of date.
func (r *readiness) share(ctx context.Context, check func(context.Context) error) error {
	outcome := r.next.DoChan("", func() (any, error) {
		r.running.Lock()
		defer r.running.Unlock()
		time.Sleep(r.pace.Reserve().Delay())
		r.next.Forget("")
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readinessTimeout)
		defer cancel()
		return nil, check(ctx)
	})
	select {
	case result := <-outcome:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// ready checks all that the listener needs. Of many databases it needs none, since each fails only its own users.
func (s *server) ready(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, readinessTimeout)
	defer cancel()
	if err := s.readyButForDatabase(ctx); err != nil {
		return err
	}
	return s.readiness.share(ctx, func(ctx context.Context) (err error) {
		if s.Backend != nil {
			err = s.Backend.Ready(ctx)
		}
		if s.AlsoReady != nil {
			err = errors.Join(err, s.AlsoReady(ctx))
		}
		return err
	})
}

func (s *server) readyButForDatabase(ctx context.Context) error {
	if s.isStopping() {
		return errDraining
	}
	return s.Authenticator.Ready(ctx)
}

func (s *server) isStopping() bool {
	return s.Stopping != nil && s.Stopping.Err() != nil || s.Draining != nil && s.Draining.Err() != nil
}
