package connections

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Pool lends the connections of one Source.
type Pool interface {
	// Acquire waits for a connection. release closes one that is still inside a transaction, so no role or claim can outlive
	// a request.
	Acquire(ctx context.Context) (conn *pgx.Conn, release func(), err error)
	// Reset closes the idle connections, and the others when they come back.
	Reset()
	// Close is called once nothing uses the pool any more.
	Close()
	Source() *Source
	Usage() Usage
}

// Usage is the state of a Pool.
type Usage struct {
	Busy, Idle, Max int
	// Waited is the time that callers have spent waiting for a connection, in all.
	Waited time.Duration
	// Evicted counts the idle connections that were closed to make room for another database's.
	Evicted int
}

type ownPool struct {
	*pgxpool.Pool
	source *Source
}

// NewPool returns a pool that shares nothing with others. It does not connect yet.
func NewPool(source *Source) (Pool, error) {
	config := source.config.Copy()
	config.AfterConnect = source.detectPooler
	config.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) error {
		source.chooseMode(conn)
		return nil
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return ownPool{pool, source}, err
}

func (p ownPool) Acquire(ctx context.Context) (*pgx.Conn, func(), error) {
	conn, err := p.Pool.Acquire(ctx)
	if errors.Is(err, errBehindPooler) {
		conn, err = p.Pool.Acquire(ctx)
	}
	if err != nil {
		return nil, nil, err
	}
	return conn.Conn(), conn.Release, nil
}

func (p ownPool) Source() *Source { return p.source }

func (p ownPool) Usage() Usage {
	stat := p.Stat()
	return Usage{Busy: int(stat.AcquiredConns()), Idle: int(stat.IdleConns()), Max: int(stat.MaxConns()), Waited: stat.EmptyAcquireWaitTime()}
}
