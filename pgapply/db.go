package pgapply

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/private"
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

	wiringSlot //nolint:unused // It is read through internal/private.
}

// wiring is the part of a Config that only the program syncgate sets, through internal/private.
type wiring struct { //nolint:unused // It is read through internal/private.
	Prepared connections.Prepared
	// Name and Cap are for one of many databases: its name, and the cap on the connections of them all.
	Name string
	Cap  *connections.Cap
}

type wiringSlot = private.Slot[wiring] //nolint:unused // Config embeds it.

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

// DB runs callers' requests on one database. It is safe for concurrent use.
type DB struct {
	config Config
	pool   connections.Pool
	// name and cap are set for one of many databases.
	cap            *connections.Cap
	name           string
	versionChecked atomic.Bool
	catalogue      atomic.Pointer[cachedCatalogue]
	watchers       watchers
	limiter        subjectLimiter
	lanes          lanes
	// loading lets one request load the catalogue while the others wait for it.
	loading chan struct{}
	sweptAt atomic.Pointer[time.Time]
	// readOnlyResets keeps a database that stays read-only from getting a new connection for each request.
	readOnlyResets rate.Sometimes
	sweepIsDue     chan struct{}
	stop           context.CancelFunc
	background     sync.WaitGroup
	internalsSlot  //nolint:unused // It is read through internal/private.
}

// internals is what the package server may do beyond the public methods. It gets there through internal/private.
type internals struct{ db *DB }

type internalsSlot = private.Slot[internals] //nolint:unused // DB embeds it.

// Open returns at once, without connecting, so that a gateway can start before its database does.
func Open(config Config) (*DB, error) {
	config.Limits = config.Limits.withDefaults()
	wiring := *private.Get(&config)
	source, err := connections.NewSource(config.URL, cmp.Or(wiring.Prepared, connections.Auto))
	if err != nil {
		return nil, err
	}
	db := &DB{config: config, name: wiring.Name, cap: wiring.Cap, loading: make(chan struct{}, 1), sweepIsDue: make(chan struct{}, 1)}
	if wiring.Cap != nil {
		db.pool = wiring.Cap.NewPool(source)
	} else if db.pool, err = connections.NewPool(source); err != nil {
		return nil, err
	}
	*private.Get(db) = internals{db}
	db.readOnlyResets.Interval = time.Second
	db.sweptAt.Store(new(time.Now()))
	db.watchers = watchers{all: map[*Watcher]bool{}, perKey: map[string]int{}, hasDoubts: make(chan struct{}, 1), wakesPoll: make(chan struct{}, 1)}
	size := db.pool.Usage().Max
	db.lanes = newLanes(size)
	db.limiter = subjectLimiter{perSubject: max(size/2, 1), subjects: map[string]*subjectSlots{}}
	if config.Trusted {
		// Trusted workers all have one subject, so it may use the whole pool.
		db.limiter.perSubject = size
	}
	ctx, stop := context.WithCancel(context.Background())
	db.stop = stop
	db.background.Go(func() { db.sweepWhenDue(ctx) })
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

// Usage is the state of the pool and the number of open streams.
type Usage struct {
	Busy, Idle, Max, Streams int
	// Waited is the time that requests have spent waiting for a connection, in all.
	Waited time.Duration
}

// Usage returns the present usage.
func (db *DB) Usage() Usage {
	pool := db.pool.Usage()
	streams, _ := db.watchers.census()
	return Usage{pool.Busy, pool.Idle, pool.Max, streams, pool.Waited}
}
