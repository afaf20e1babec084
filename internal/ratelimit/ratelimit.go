// Package ratelimit limits how often each of many callers may do something, in bounded memory.
package ratelimit

import (
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// rememberedCallers bounds the memory. A caller that is forgotten starts with a full allowance.
const rememberedCallers = 50_000

// Limits has an allowance for each caller. It is safe for concurrent use.
type Limits struct {
	perSecond, atOnce int
	callers           *lru.Cache[string, *rate.Limiter]
}

// New returns allowances that hold atOnce turns, and regain perSecond each second. If that is zero, there is no limit.
func New(perSecond, atOnce int) *Limits {
	callers, _ := lru.New[string, *rate.Limiter](rememberedCallers) // It fails only for a size below 1.
	return &Limits{perSecond, atOnce, callers}
}

// Take uses one of the caller's turns, and reports whether there was one.
func (l *Limits) Take(caller string) bool {
	if l.perSecond == 0 {
		return true
	}
	limiter, known := l.callers.Get(caller)
	if !known {
		limiter = rate.NewLimiter(rate.Limit(l.perSecond), l.atOnce)
		if earlier, raced, _ := l.callers.PeekOrAdd(caller, limiter); raced {
			limiter = earlier
		}
	}
	return limiter.Allow()
}

// IsSpent reports whether the caller has no turn left.
func (l *Limits) IsSpent(caller string) bool {
	limiter, known := l.callers.Get(caller)
	return known && limiter.Tokens() < 1
}
