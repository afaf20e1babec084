package pgapply

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var errBehindPooler = errors.New("the connection goes through a pooler and must be opened again")

func (db *DB) poolConfig() (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(db.config.URL)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(db.config.URL, "pool_max_conns") {
		config.MaxConns = defaultConnections
	}
	config.PingTimeout = cmp.Or(config.PingTimeout, connectTimeout)
	conn := config.ConnConfig
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "syncgate")
	conn.RuntimeParams["client_encoding"] = "UTF8"
	config.BeforeConnect = func(_ context.Context, conn *pgx.ConnConfig) error {
		if db.pooled.Load() {
			conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
		}
		return nil
	}
	config.AfterConnect = db.detectPooler
	return config, nil
}

// detectPooler finds out whether a connection pooler is in front of PostgreSQL, since prepared statements do not survive
// one. A pooler makes up the process id that it reports at login, so that differs from pg_backend_pid().
func (db *DB) detectPooler(ctx context.Context, conn *pgx.Conn) error {
	if conn.Config().DefaultQueryExecMode != pgx.QueryExecModeCacheStatement {
		return nil
	}
	var backend uint32
	if err := conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeSimpleProtocol).Scan(&backend); err != nil {
		return err
	}
	if backend != conn.PgConn().PID() {
		db.pooled.Store(true)
		return errBehindPooler
	}
	return nil
}

func (db *DB) withConn(ctx context.Context, use func(*pgx.Conn) error) error {
	return db.withConnIn(ctx, nil, use)
}

// withConnIn waits for a place in a lane, and then for a connection.
func (db *DB) withConnIn(ctx context.Context, lane lane, use func(*pgx.Conn) error) error {
	waiting, cancel := context.WithTimeout(ctx, db.config.Limits.LockTimeout+connectTimeout)
	defer cancel()
	leave, err := lane.enter(waiting)
	if err != nil {
		return err
	}
	defer leave()
	conn, err := db.pool.Acquire(waiting)
	if errors.Is(err, errBehindPooler) {
		conn, err = db.pool.Acquire(waiting)
	}
	if err != nil {
		return err
	}
	// The pool closes a connection that comes back inside a transaction, so no role or claim can outlive a request.
	defer conn.Release()
	err = use(conn.Conn())
	if conn.Conn().IsClosed() && ctx.Err() == nil {
		// The server has probably restarted, and the idle connections are dead too.
		db.pool.Reset()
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
