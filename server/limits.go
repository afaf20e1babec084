package server

import (
	"context"
	"io"
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/syncgate/syncgate/pgapply"
)

const (
	// rememberedSubjects bounds the rate limiter's memory. A subject that is forgotten starts with a full allowance.
	rememberedSubjects = 50_000
	// unbudgetedBytes lets small requests past the queue, so that large ones never hold them up.
	unbudgetedBytes = 1 << 20
	// unbudgetedGzipBytes is lower, because gzip can inflate a thousandfold.
	unbudgetedGzipBytes = 16 << 10
	queueTimeout        = time.Minute
)

var errBusy = pgapply.Errorf(pgapply.KindUnavailable, "the gateway is busy with other large pushes; try again")

type rateLimiter struct {
	perSecond int
	subjects  *lru.Cache[string, *rate.Limiter]
}

func newRateLimiter(perSecond int) *rateLimiter {
	// It fails only for a size below 1.
	subjects, _ := lru.New[string, *rate.Limiter](rememberedSubjects)
	return &rateLimiter{perSecond, subjects}
}

func (l *rateLimiter) admit(caller pgapply.Caller) error {
	if l.perSecond == 0 {
		return nil
	}
	limiter, known := l.subjects.Get(caller.QuotaKey())
	if !known {
		limiter = rate.NewLimiter(rate.Limit(l.perSecond), 2*l.perSecond)
		if earlier, raced, _ := l.subjects.PeekOrAdd(caller.QuotaKey(), limiter); raced {
			limiter = earlier
		}
	}
	if !limiter.Allow() {
		return pgapply.Errorf(pgapply.KindTooMany, "this caller is over its limit of %d requests a second; try again", l.perSecond)
	}
	return nil
}

// Budget makes large pushes queue for memory. Listeners can share one.
//
// A push takes from bodies and then from expanded, never the other way, so no two can wait for each other.
type Budget struct{ bodies, expanded share }

type share struct {
	size int64
	free *semaphore.Weighted
}

// NewBudget returns a budget of this many bytes. A push that is larger than all of it runs alone.
func NewBudget(bytes int64) *Budget {
	part := func(size int64) share { return share{size, semaphore.NewWeighted(size)} }
	return &Budget{bodies: part(bytes / 4), expanded: part(bytes - bytes/4)}
}

// reserve waits for memory, which the call keeps until it is finished.
func (c *call) reserve(ctx context.Context, from share, bytes int64) error {
	ctx, cancel := context.WithTimeout(ctx, queueTimeout)
	defer cancel()
	bytes = min(bytes, from.size)
	if from.free.Acquire(ctx, bytes) != nil {
		return errBusy
	}
	c.cleanups = append(c.cleanups, func() { from.free.Release(bytes) })
	return nil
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

// budgetedBody reserves the memory for a whole body, but only once the start of it has really arrived.
type budgetedBody struct {
	io.ReadCloser
	free    int64
	reserve func() error
}

func (s *server) budgeted(r *http.Request, limit int64) io.ReadCloser {
	if s.Budget == nil {
		return r.Body
	}
	body := &budgetedBody{ReadCloser: r.Body, free: unbudgetedBytes}
	// A body is held twice: as it came, and decoded. One of unknown size must not shut all others out while it arrives.
	bytes := min(2*limit, s.Budget.bodies.size/2)
	if r.Header.Get("Content-Encoding") == "gzip" || r.Header.Get("Grpc-Encoding") == "gzip" {
		body.free = unbudgetedGzipBytes
	} else if r.ContentLength > 0 {
		bytes = 2 * min(limit, r.ContentLength)
	}
	body.reserve = func() error { return callOf(r.Context()).reserve(r.Context(), s.Budget.bodies, bytes) }
	return body
}

func (b *budgetedBody) Read(p []byte) (int, error) {
	if b.free < 0 && b.reserve != nil {
		if err := b.reserve(); err != nil {
			return 0, failureOf(err).rpcError()
		}
		b.reserve = nil
	}
	n, err := b.ReadCloser.Read(p)
	b.free -= int64(n)
	return n, err
}
