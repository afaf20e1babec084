package pgapply

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/connections"
)

var (
	errNoConnection = errors.New("no connection to the database was to be had")
	errFoundPooler  = fmt.Errorf("a connection pooler has lost a prepared statement: %w", ErrRestart)
)

// withConn is withConnIn without a lane.
func (db *DB) withConn(ctx context.Context, use func(*pgx.Conn) error) error {
	return db.withConnAgain(ctx, nil, use)
}

// withConnAgain is withConnIn for work outside transact, which has no other loop to try it again.
func (db *DB) withConnAgain(ctx context.Context, lane lane, use func(*pgx.Conn) error) error {
	err := db.withConnIn(ctx, lane, use)
	if errors.Is(err, errFoundPooler) {
		return db.withConnIn(ctx, lane, use)
	}
	return err
}

// withConnIn waits for a place in a lane, and then for a connection.
func (db *DB) withConnIn(ctx context.Context, lane lane, use func(*pgx.Conn) error) error {
	waiting, cancel := context.WithTimeout(ctx, db.config.Limits.LockTimeout+connections.ConnectTimeout)
	defer cancel()
	leave, err := lane.enter(waiting)
	if err != nil {
		return err
	}
	defer leave()
	conn, release, err := db.pool.Acquire(waiting)
	if err != nil {
		return fmt.Errorf("%w: %w", errNoConnection, err)
	}
	defer release()
	switch err = use(conn); {
	case db.pool.Source().RevealsPooler(conn, err):
		db.pool.Reset()
		return errFoundPooler
	case conn.IsClosed() && ctx.Err() == nil:
		// The server has probably restarted, and the idle connections are dead too.
		db.pool.Reset()
	case errors.Is(err, errReadOnly) || SQLState(err) == stateReadOnly:
		// After a failover, a new connection may reach the primary.
		db.readOnlyResets.Do(db.pool.Reset)
	}
	return err
}

type cachedCatalogue struct {
	Catalogue
	// admitted has the roles that have passed syncgate.admit, which refuses one that escapes row-level security. They need not
	// pass it again, because Verify fails if a role, a grant or a policy changes.
	admitted sync.Map
	// schemas has the answer to ListTables for each role that has needed it.
	schemas sync.Map
	checks  sharedChecks
}

func (db *DB) currentCatalogue(ctx context.Context, conn *pgx.Conn) (*cachedCatalogue, error) {
	if cached := db.catalogue.Load(); cached != nil {
		return cached, nil
	}
	select {
	case db.loading <- struct{}{}:
		defer func() { <-db.loading }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if cached := db.catalogue.Load(); cached != nil {
		return cached, nil
	}
	if err := db.checkVersion(ctx, conn); err != nil {
		return nil, err
	}
	catalogue, err := db.config.Engine(ctx, conn)
	if err != nil {
		return nil, err
	}
	cached := &cachedCatalogue{Catalogue: catalogue}
	db.catalogue.Store(cached)
	return cached, nil
}

// retireIfStale closes a connection that has served another Catalogue.BackendState. withConn then replaces the others too.
func retireIfStale(ctx context.Context, conn *pgx.Conn, state int64) error {
	const key = "syncgate.backend_state"
	notes := conn.PgConn().CustomData()
	if cached, used := notes[key]; used && cached != state {
		return errors.Join(ErrRestart, conn.Close(ctx))
	}
	if state != 0 {
		notes[key] = state
	}
	return nil
}
