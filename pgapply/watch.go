package pgapply

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
)

const (
	// One poll for each replica serves all its streams. NOTIFY would serialise commits, and LISTEN fails behind a pooler.
	pollInterval      = 50 * time.Millisecond
	heartbeatInterval = 15 * time.Second
	retryPause        = time.Second
	// concurrentPeeks leaves most of the pool to requests.
	concurrentChecks = 3
)

// LatestCursor in a Pull stands for the cursor of the last page that the device was sent.
const LatestCursor int64 = -1

// Watcher is one open stream.
type Watcher struct {
	Caller Caller
	// DeviceID is set before an engine sees the watcher.
	DeviceID int64
	// Notes is the engine's, and is touched by Poll alone.
	Notes any
	poke  chan struct{}
}

// Poke makes the stream find out whether a pull would bring anything. Pokes that come faster than that merge.
func (w *Watcher) Poke() {
	select {
	case w.poke <- struct{}{}:
	default:
	}
}

// Polling is what an engine gets for one look at the database.
type Polling struct {
	Watchers []*Watcher
	// State is the engine's own, from its last poll with the same Catalogue. If it is nil, every watcher is poked afterwards.
	State any
	// Recheck is set now and then, for access that changes without any write.
	Recheck bool
}

type watchers struct {
	mu       sync.Mutex
	all      map[*Watcher]bool
	perKey   map[string]int
	checking chan struct{}
}

func (h *watchers) add(w *Watcher, limit int) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.perKey[w.Caller.QuotaKey()] >= limit {
		return Errorf(KindTooMany, "this caller has %d open streams, which is the limit", limit)
	}
	h.all[w] = true
	h.perKey[w.Caller.QuotaKey()]++
	return nil
}

func (h *watchers) remove(w *Watcher) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.all, w)
	if key := w.Caller.QuotaKey(); h.perKey[key] == 1 {
		delete(h.perKey, key)
	} else {
		h.perKey[key]--
	}
}

func (h *watchers) list() []*Watcher {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.all))
}

// Watch calls notify with false at once and then as a heartbeat, and with true when a pull would bring something.
// It holds no connection while it waits, outlasts outages, and returns when ctx ends or notify fails.
func (db *DB) Watch(ctx context.Context, caller Caller, site payload.SiteID, cursor int64, notify func(changed bool) error) error {
	w := &Watcher{Caller: caller, poke: make(chan struct{}, 1)}
	err := db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		device, err := db.lockDevice(ctx, tx, site)
		w.DeviceID = device.ID
		return err
	})
	if err == nil {
		err = db.watchers.add(w, db.config.Limits.StreamsPerSubject)
	}
	if err != nil {
		return err
	}
	defer db.watchers.remove(w)
	changed, err := db.hasChanges(ctx, w, site, cursor)
	if err == nil {
		err = notify(false)
	}
	heartbeat := time.NewTicker(heartbeatInterval)
	defer heartbeat.Stop()
	for err == nil {
		if changed {
			changed, err = false, notify(true)
			continue
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-heartbeat.C:
			err = notify(false)
		case <-w.poke:
			changed, err = db.hasChanges(ctx, w, site, LatestCursor)
			if known, ok := errors.AsType[*Error](err); ok && known.Kind == KindUnavailable {
				time.AfterFunc(retryPause, w.Poke)
				err = nil
			}
		}
	}
	return err
}

// peek runs a pull and forgets it. Whatever made the engine suspect a change, only this decides.
func (db *DB) hasChanges(ctx context.Context, w *Watcher, site payload.SiteID, cursor int64) (changed bool, err error) {
	select {
	case db.watchers.checking <- struct{}{}:
		defer func() { <-db.watchers.checking }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	err = db.transact(ctx, w.Caller, func(tx *Tx, catalogue Catalogue) error {
		device, err := db.lockDevice(ctx, tx, site)
		if err != nil {
			return err
		}
		if device.ID != w.DeviceID {
			return Errorf(KindNotFound, "the server has forgotten this device; sync, and then watch again")
		}
		page, err := catalogue.Pull(ctx, tx, &device.Device, Pull{Cursor: cursor, MaxBytes: 1, Decoded: true})
		changed, tx.batch = err == nil && (page.Changes.Len() > 0 || page.More), &pgx.Batch{}
		return err
	})
	return changed && err == nil, err
}

func (db *DB) pollRegularly(ctx context.Context) {
	var polling Polling
	var last Catalogue
	rechecked, pause := time.Now(), pollInterval
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if polling.Watchers, pause = db.watchers.list(), pollInterval; len(polling.Watchers) == 0 {
			polling.State = nil
			continue
		}
		if polling.Recheck = time.Since(rechecked) >= db.config.Limits.WatchRecheck; polling.Recheck {
			rechecked = time.Now()
		}
		continued := false
		err := db.transact(ctx, Caller{}, func(tx *Tx, catalogue Catalogue) error {
			if catalogue != last {
				polling.State, last = nil, catalogue
			}
			continued = polling.State != nil
			err := catalogue.Poll(ctx, tx, &polling)
			if err != nil {
				polling.State = nil
			}
			return err
		})
		if err != nil {
			// One caller's policy may have failed the poll, and its own peek will end its stream.
			polling.State, pause = nil, retryPause
		}
		if err != nil || !continued {
			// Streams that have opened since the list was made are among these.
			for _, w := range db.watchers.list() {
				w.Poke()
			}
		}
	}
}
