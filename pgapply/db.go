package pgapply

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/migrations"
)

// Config describes one pool of connections.
type Config struct {
	// URL is the gateway's login. It may carry pgxpool's parameters, such as pool_max_conns.
	URL    string
	Engine Engine
	Logger *slog.Logger
	Limits Limits
	// PreRequest names a function, as in SQL, that runs under the role before each request and may refuse it.
	PreRequest string
	// ExtraSearchPath has the schemas that each request searches after those of the synced tables.
	ExtraSearchPath []string
	// Trusted allows roles that escape row-level security. It is for the service path alone.
	Trusted bool
}

// Limits bounds what one caller can use. A zero field takes its default.
type Limits struct {
	DevicesPerSubject int
	// StreamsPerSubject counts open streams on this replica.
	StreamsPerSubject int
	// WatchRecheck is how often streams check again under a policy whose answer can change without any write.
	WatchRecheck time.Duration
	// UploadsPerSubject counts uploads that were started and never applied.
	UploadsPerSubject int
	// RejectionsPerDevice and RejectionBytesPerDevice bound the refused rows that are kept.
	RejectionsPerDevice     int
	RejectionBytesPerDevice int64
	// RejectionAge is how long a refused row is kept if it is not tried again.
	RejectionAge                  time.Duration
	StatementTimeout, LockTimeout time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		DevicesPerSubject:       cmp.Or(l.DevicesPerSubject, 1000),
		StreamsPerSubject:       cmp.Or(l.StreamsPerSubject, 1000),
		WatchRecheck:            cmp.Or(l.WatchRecheck, 5*time.Second),
		UploadsPerSubject:       cmp.Or(l.UploadsPerSubject, 1000),
		RejectionsPerDevice:     cmp.Or(l.RejectionsPerDevice, 10_000),
		RejectionBytesPerDevice: cmp.Or(l.RejectionBytesPerDevice, 64<<20),
		RejectionAge:            cmp.Or(l.RejectionAge, 30*24*time.Hour),
		StatementTimeout:        cmp.Or(l.StatementTimeout, 2*time.Minute),
		LockTimeout:             cmp.Or(l.LockTimeout, 30*time.Second),
	}
}

const (
	defaultConnections = 16
	connectTimeout     = 10 * time.Second
	sweepInterval      = 5 * time.Minute
)

// DB runs callers' requests on one database. It is safe for concurrent use.
type DB struct {
	config Config
	pool   *pgxpool.Pool
	// pooled is set once a connection pooler has been found in front of PostgreSQL.
	pooled         atomic.Bool
	versionChecked atomic.Bool
	catalogue      atomic.Pointer[cachedCatalogue]
	watchers       watchers
	limiter        subjectLimiter
	lanes          lanes
	// loading lets one request load the catalogue while the others wait for it.
	loading       chan struct{}
	stop          context.CancelFunc
	background    sync.WaitGroup
	internalsSlot //nolint:unused // It is read through internal/private.
}

// internals is what the package server may do beyond the public methods. It gets there through internal/private.
type internals struct{ db *DB }

type internalsSlot = private.Slot[internals] //nolint:unused // DB embeds it.

// Open returns at once, without connecting, so that a gateway can start before its database does.
func Open(config Config) (*DB, error) {
	config.Limits = config.Limits.withDefaults()
	db := &DB{config: config, loading: make(chan struct{}, 1)}
	*private.Get(db) = internals{db}
	db.watchers = watchers{all: map[*Watcher]bool{}, perKey: map[string]int{}, hasDoubts: make(chan struct{}, 1), hasWrites: make(chan struct{}, 1)}
	poolConfig, err := db.poolConfig()
	if err != nil {
		return nil, err
	}
	db.lanes = newLanes(int(poolConfig.MaxConns))
	db.limiter = subjectLimiter{perSubject: max(int(poolConfig.MaxConns)/2, 1), subjects: map[string]*subjectSlots{}}
	if config.Trusted {
		// Trusted workers all have one subject, so it may use the whole pool.
		db.limiter.perSubject = int(poolConfig.MaxConns)
	}
	ctx, stop := context.WithCancel(context.Background())
	if db.pool, err = pgxpool.NewWithConfig(ctx, poolConfig); err != nil {
		stop()
		return nil, err
	}
	db.stop = stop
	db.background.Go(func() { db.sweepRegularly(ctx) })
	db.background.Go(func() { db.pollRegularly(ctx) })
	db.background.Go(func() { db.checkDoubts(ctx) })
	return db, nil
}

// Close waits for running requests and closes the connections.
func (db *DB) Close() {
	db.stop()
	db.background.Wait()
	db.pool.Close()
}

// Ready checks that the database answers, that the login is a gateway, and that the schema is the one this program needs.
func (db *DB) Ready(ctx context.Context) error {
	return classify(db.withConn(ctx, func(conn *pgx.Conn) error { return db.checkVersion(ctx, conn) }))
}

func (db *DB) checkVersion(ctx context.Context, conn *pgx.Conn) error {
	err := CheckSchema(ctx, conn)
	db.versionChecked.Store(err == nil)
	return err
}

// CheckSchema fails, and says what to do, unless the schema syncgate is at the version that this program needs.
//
// Only syncgate's own packages need it.
func CheckSchema(ctx context.Context, conn *pgx.Conn) error {
	var installed int
	err := conn.QueryRow(ctx, "SELECT coalesce(syncgate.installed_version(), 0)").Scan(&installed)
	if state := SQLState(err); state == "3F000" || state == "42883" {
		return errors.New("the schema syncgate is not installed; run: syncgate migrate --bootstrap")
	}
	if err != nil {
		return err
	}
	return migrations.CheckVersion(installed)
}

func (db *DB) sweepRegularly(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := db.Sweep(ctx); err != nil && ctx.Err() == nil {
			db.config.Logger.WarnContext(ctx, "expired records were not removed", "error", err.Error())
		}
	}
}

// Sweep removes what has expired, and moves sequences past numbers that devices have taken. A DB does this by itself every few minutes.
//
// Only syncgate's own packages need it.
func (db *DB) Sweep(ctx context.Context) error {
	return classify(db.withConn(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SELECT syncgate.sweep($1), syncgate.fold_touches(), syncgate.skip_nearby_numbers()", db.config.Limits.RejectionAge)
		return err
	}))
}

// Usage is the state of the pool and the number of open streams.
type Usage struct {
	Busy, Idle, Max, Streams int
	// Waited is the time that requests have spent waiting for a connection, in all.
	Waited time.Duration
}

// Usage returns the present usage.
func (db *DB) Usage() Usage {
	pool := db.pool.Stat()
	return Usage{int(pool.AcquiredConns()), int(pool.IdleConns()), int(pool.MaxConns()), len(db.watchers.list()), pool.EmptyAcquireWaitTime()}
}
