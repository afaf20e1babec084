package connections

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// serverShare lets the databases of one server take all but a ninth of a Cap.
const serverShare = 8

// turnsPerSecond bounds the connections that are opened only to look for changes.
const turnsPerSecond = 10

// Cap bounds the connections of many pools together, which pgxpool cannot do. It is safe for concurrent use.
//
// Whoever uses, opens or closes a connection holds a place. The places that are held and the idle connections never add up to
// more than the cap: a new connection first closes the one that has been idle longest.
//
// A pool gets another place only while it holds fewer than are free. So n databases that hang take about n/(n+1) of the cap
// between them, and the rest serves the others. The same rule, less strictly, holds for each server, whose databases hang together.
type Cap struct {
	max   int
	turns *rate.Limiter

	mu     sync.Mutex
	held   int
	heldAt map[string]int
	// idle and waiting have the oldest first.
	idle    []*cappedConn
	waiting []*claim
	closing sync.WaitGroup
}

// claim is one caller's wait for a place.
type claim struct {
	pool    *cappedPool
	granted chan struct{}
	// idle is the connection that came with the place, if any: the pool's own, or another's to close.
	idle *cappedConn
}

// NewCap returns a cap of this many connections.
func NewCap(connections int) *Cap {
	return &Cap{max: connections, turns: rate.NewLimiter(turnsPerSecond, 1), heldAt: map[string]int{}}
}

// NextTurn is for regular work in a database that keeps losing its connection to others. It says when to open one again.
func (c *Cap) NextTurn() (turn <-chan time.Time, giveUp func()) {
	reserved := c.turns.Reserve()
	return time.After(reserved.Delay()), reserved.Cancel
}

// Max returns the number of connections that the cap allows.
func (c *Cap) Max() int { return c.max }

// enter waits for a place, which leave gives up.
func (c *Cap) enter(ctx context.Context, p *cappedPool) (idle *cappedConn, err error) {
	own := &claim{pool: p, granted: make(chan struct{})}
	c.mu.Lock()
	if c.grant(own) {
		c.mu.Unlock()
		return own.idle, nil
	}
	c.waiting = append(c.waiting, own)
	c.mu.Unlock()

	started := time.Now()
	select {
	case <-own.granted:
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.waited += time.Since(started)
	if at := slices.Index(c.waiting, own); at >= 0 {
		c.waiting = slices.Delete(c.waiting, at, at+1)
		return nil, ctx.Err()
	}
	return own.idle, nil
}

// grant gives the claim a place if its pool may have another. c.mu is held.
func (c *Cap) grant(to *claim) bool {
	p, free := to.pool, c.max-c.held
	if p.held >= p.size || p.held >= free || c.heldAt[p.server] >= serverShare*free {
		return false
	}
	c.hold(p, 1)
	at := len(c.idle) - 1
	for at >= 0 && c.idle[at].pool != p {
		at--
	}
	if at < 0 && c.held+len(c.idle) > c.max {
		at = 0
		c.idle[at].pool.evicted++
	}
	if at >= 0 {
		to.idle = c.idle[at]
		c.idle = slices.Delete(c.idle, at, at+1)
	}
	close(to.granted)
	return true
}

// hold counts a place as taken, or with -1 as given up. c.mu is held.
func (c *Cap) hold(p *cappedPool, change int) {
	c.held, p.held = c.held+change, p.held+change
	if c.heldAt[p.server] += change; c.heldAt[p.server] == 0 {
		delete(c.heldAt, p.server)
	}
}

// leave gives up a place. conn is the connection that it had, or nil.
func (c *Cap) leave(p *cappedPool, conn *cappedConn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if conn != nil && !conn.isReusable() {
		c.closeAndLeave(conn)
		return
	}
	if conn != nil {
		conn.idleSince, c.idle = time.Now(), append(c.idle, conn)
	}
	c.hold(p, -1)
	c.waiting = slices.DeleteFunc(c.waiting, c.grant)
}

// closeAndLeave keeps the connection's place until it is closed. c.mu is held.
func (c *Cap) closeAndLeave(conn *cappedConn) {
	c.closing.Go(func() {
		hangUp(conn.Conn)
		c.leave(conn.pool, nil)
	})
}

// closeIdle closes the idle connections that are unwanted. c.mu is held.
func (c *Cap) closeIdle(isUnwanted func(*cappedConn) bool) {
	c.idle = slices.DeleteFunc(c.idle, func(conn *cappedConn) bool {
		if !isUnwanted(conn) {
			return false
		}
		c.hold(conn.pool, 1)
		c.closeAndLeave(conn)
		return true
	})
}

// CloseUnused closes the connections that have been idle for this long.
func (c *Cap) CloseUnused(age time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeIdle(func(conn *cappedConn) bool { return time.Since(conn.idleSince) >= age })
}

// Wait returns once the pools, which must all be closed, have no connection left.
func (c *Cap) Wait() { c.closing.Wait() }
