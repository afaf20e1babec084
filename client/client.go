// Package client keeps a SQLite database in sync with a syncgate gateway, and works offline.
//
// The app opens the database with any SQLite driver, and reads and writes it with plain SQL. Triggers note each write,
// whichever connection or program makes it, and the client sends it when it can.
//
//	db, err := sql.Open("sqlite", "app.db?_pragma=busy_timeout(10000)")
//	c, err := client.Open(ctx, db, client.Options{URL: "https://sync.example.com", Token: token, Schema: Schema})
//	defer c.Close()
//	_, err = db.ExecContext(ctx, "INSERT INTO notes (id, body) VALUES (?, ?)", id, "milk")
//
// The file's format and the promises are those of the TypeScript client. docs/go-client.md is the guide.
package client

import (
	"cmp"
	"context"
	"database/sql"
	"sync"
	"time"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/gateway"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/syncer"
)

var errClosed = fault.Closed.Errorf("the client has been closed, or its file erased; open it again")

// Client syncs one file. It is safe for concurrent use.
type Client struct {
	store    *file.Store
	syncer   *syncer.Syncer
	isManual bool

	// open ends when the client is closed, and running counts what Close must wait for.
	open    context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	// turn is held during a round of exchanges.
	turn chan struct{}
	// committed fires when the client has written to the file, and changed when anyone has or the status is new.
	committed, changed signal
	// syncedByHand tells the background that the network is back.
	syncedByHand chan struct{}

	mu sync.Mutex
	// status lacks Pending, which is read from the file.
	status Status
}

// Open prepares the file and, unless Options.Manual is set, starts syncing it. It never waits for the network. ctx bounds
// only the call itself.
//
// The database must be empty, or have been opened by one of syncgate's clients before. It is put in WAL mode. It stays
// the caller's, to close after the client. A pool of one connection will do; of more than two, the client keeps one. A
// pool of several needs a busy timeout, or the app's writes would fail whenever a page is being stored.
func Open(ctx context.Context, db *sql.DB, options Options) (*Client, error) {
	tables, err := options.check()
	subset, subsetErr := options.Subset.encode()
	if err = cmp.Or(err, subsetErr); err == nil {
		err = checkPool(ctx, db)
	}
	if err != nil {
		return nil, err
	}
	c := &Client{isManual: options.Manual, turn: make(chan struct{}, 1), syncedByHand: make(chan struct{}, 1)}
	c.store = &file.Store{DB: db, OnCommit: c.committed.fire}
	c.status.State = c.stateWhileBehind()
	err = c.store.Prepare(ctx, options.Repair, func(f *file.File) {
		if options.Schema != nil {
			f.Fail(f.Migrate(tables))
		}
		if options.Subset != nil {
			f.SetSubset(subset)
		}
		// A token function is left for the first sync, since it may wait for the network.
		syncer.Reserve(f, options.Token)
		if f.SyncedAt != 0 {
			c.status.LastSyncedAt = time.UnixMilli(f.SyncedAt)
		}
	})
	if err != nil {
		return nil, err
	}
	c.syncer = syncer.New(syncer.Config{
		Store: c.store, Gateway: gateway.New(options.URL, options.HTTPClient), Token: options.tokenSource(),
		FollowsServer: options.Schema == nil, OnBusy: c.noteBusy,
	})
	c.open, c.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	c.running.Go(c.watchFile)
	if !options.Manual {
		c.running.Go((&background{Client: c, heard: make(chan struct{}, 1)}).run)
	}
	return c, nil
}

// checkPool refuses a pool on which syncing would make the app's own statements fail.
func checkPool(ctx context.Context, db *sql.DB) error {
	if db == nil {
		return fault.InvalidArgument.Errorf("the database is nil; open one with sql.Open and a SQLite driver")
	}
	if db.Stats().MaxOpenConnections == 1 {
		return nil
	}
	return sqlite.Use(ctx, db, func(s *sqlite.Session) {
		if s.One("PRAGMA database_list").Text(2) == "" {
			s.Fail(fault.InvalidArgument.Errorf("the database is in memory, where each connection has its own; open a file, or call db.SetMaxOpenConns(1)"))
		}
		if s.One("PRAGMA busy_timeout").Int(0) == 0 {
			s.Fail(fault.InvalidArgument.Errorf("the database has no busy timeout, so the app's writes would fail during a sync; " +
				`set one as the driver says, such as "app.db?_pragma=busy_timeout(10000)", or call db.SetMaxOpenConns(1)`))
		}
	})
}

// Close stops syncing, and ends each Watch and Statuses. Unsent writes stay in the file. It does not close the database.
func (c *Client) Close() error {
	c.stop(errClosed)
	c.running.Wait()
	// A call of Sync may still be ending its round.
	c.turn <- struct{}{}
	<-c.turn
	return nil
}

// Err returns nil while the client is open, and then an [ErrClosed] that says why it no longer is. Another client's Erase
// closes this one too.
func (c *Client) Err() error { return context.Cause(c.open) }

// Sync returns once all earlier writes have been answered, and the file has all that the server had for it. A write that
// the server refuses is no error here: see [Client.Rejections]. Such writes are tried again by each call.
func (c *Client) Sync(ctx context.Context) error {
	ctx, release := c.whileOpen(ctx)
	defer release()
	c.changeStatus(func(status *Status) {
		if status.State == Offline && status.Err == nil {
			status.State = Syncing
		}
	})
	leftovers, err := c.round(ctx, true)
	if err != nil {
		return err
	}
	notify(c.syncedByHand)
	return leftovers.Fault
}

// round runs a round once no other is running, and puts its outcome in the status.
func (c *Client) round(ctx context.Context, retriesRefused bool) (syncer.Leftovers, error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return syncer.Leftovers{}, context.Cause(ctx)
	}
	leftovers, err := c.syncer.Round(ctx, retriesRefused)
	if err != nil && ctx.Err() != nil {
		c.noteInterrupted()
		return leftovers, context.Cause(ctx)
	}
	c.noteOutcome(leftovers.Fault, err)
	return leftovers, err
}

// whileOpen returns a context that also ends when the client is closed.
func (c *Client) whileOpen(parent context.Context) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(parent)
	if c.open.Err() != nil {
		cancel(errClosed)
	}
	stop := context.AfterFunc(c.open, func() { cancel(errClosed) })
	return ctx, func() { stop(); cancel(nil) }
}

// view reads the file for a call of the app's.
func (c *Client) view(ctx context.Context, work func(*file.File)) error {
	if c.open.Err() != nil {
		return errClosed
	}
	return c.store.View(ctx, work)
}

// write changes the file for a call of the app's.
func (c *Client) write(ctx context.Context, work func(*file.File)) error {
	if c.open.Err() != nil {
		return errClosed
	}
	return c.store.Write(ctx, work)
}
