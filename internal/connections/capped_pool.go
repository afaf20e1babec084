package connections

import (
	"context"
	"io"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// pingAfter is how long a connection may be idle and still be trusted, as in pgxpool.
	pingAfter = time.Second
	// goodbyeTimeout is short, because a caller may be waiting for the place, and the server may hang.
	goodbyeTimeout = 100 * time.Millisecond
)

// cappedPool is a Pool under a Cap, whose mutex guards the counts.
type cappedPool struct {
	cap    *Cap
	source *Source
	server string
	size   int

	held, evicted int
	waited        time.Duration
	// resets counts the calls of Reset. A connection from before the last one is not used again.
	resets int
}

type cappedConn struct {
	*pgx.Conn
	pool                *cappedPool
	resets              int
	openedAt, idleSince time.Time
}

// NewPool returns a pool whose connections count against the cap. It costs nothing until it is used.
func (c *Cap) NewPool(source *Source) Pool {
	return &cappedPool{cap: c, source: source, server: source.server(), size: min(int(source.config.MaxConns), (c.max+1)/2)}
}

func (p *cappedPool) Acquire(ctx context.Context) (*pgx.Conn, func(), error) {
	conn, err := p.cap.enter(ctx, p)
	if err != nil {
		return nil, nil, err
	}
	if conn != nil && (conn.pool != p || !conn.answers(ctx)) {
		hangUp(conn.Conn)
		conn = nil
	}
	if conn == nil {
		p.cap.mu.Lock()
		conn = &cappedConn{pool: p, resets: p.resets, openedAt: time.Now()}
		p.cap.mu.Unlock()
		if conn.Conn, err = p.source.Connect(ctx); err != nil {
			p.cap.leave(p, nil)
			return nil, nil, err
		}
	}
	return conn.Conn, func() { p.cap.leave(p, conn) }, nil
}

func (p *cappedPool) Reset() {
	p.cap.mu.Lock()
	defer p.cap.mu.Unlock()
	p.resets++
	p.cap.closeIdle(func(conn *cappedConn) bool { return conn.pool == p })
}

func (p *cappedPool) Close() { p.Reset() }

func (p *cappedPool) Source() *Source { return p.source }

func (p *cappedPool) Usage() Usage {
	p.cap.mu.Lock()
	defer p.cap.mu.Unlock()
	usage := Usage{Busy: p.held, Max: p.size, Waited: p.waited, Evicted: p.evicted}
	for _, conn := range p.cap.idle {
		if conn.pool == p {
			usage.Idle++
		}
	}
	return usage
}

func (c *cappedConn) answers(ctx context.Context) bool {
	if time.Since(c.idleSince) < pingAfter {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, c.pool.source.config.PingTimeout)
	defer cancel()
	return c.Ping(ctx) == nil
}

// isReusable needs the cap's mutex.
func (c *cappedConn) isReusable() bool {
	lifetime := c.pool.source.config.MaxConnLifetime
	return !c.IsClosed() && !c.PgConn().IsBusy() && c.PgConn().TxStatus() == 'I' && c.resets == c.pool.resets &&
		(lifetime <= 0 || time.Since(c.openedAt) < lifetime)
}

// hangUp closes a connection, and waits for the server to close its end. Until then the server counts it against its limits.
func hangUp(conn *pgx.Conn) {
	// Each of these can only fail if the connection is gone already.
	if socket := conn.PgConn().Conn(); !conn.IsClosed() {
		goodbye, _ := (&pgproto3.Terminate{}).Encode(nil)
		_ = socket.SetDeadline(time.Now().Add(goodbyeTimeout))
		_, _ = socket.Write(goodbye)
		_, _ = io.Copy(io.Discard, socket)
	}
	ctx, cancel := context.WithTimeout(context.Background(), goodbyeTimeout)
	defer cancel()
	_ = conn.Close(ctx)
	// After a cancelled query, pgx closes the connection in the background, within 15 seconds.
	<-conn.PgConn().CleanupDone()
}
