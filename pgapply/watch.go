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
	heartbeatInterval = 15 * time.Second
	retryPause        = time.Second
	// concurrentChecks is how many streams may run hasChanges at once. It leaves most of the pool to requests.
	concurrentChecks = 3
)

// LatestCursor in a Pull stands for the cursor of the last page that the device was sent.
//
// Only syncgate's own packages need it.
const LatestCursor int64 = -1

// Watcher is one open stream.
//
// Only syncgate's own packages need it and its methods.
type Watcher struct {
	Caller Caller
	// DeviceID is set before an engine sees the watcher.
	DeviceID int64
	// Notes is the engine's, and is touched by Poll alone.
	//
	// Deprecated: Keep what Poll knows of each Watcher in the Catalogue; see [Polling.Resume].
	Notes any
	poke  chan struct{}
}

// Poke makes the stream check whether a pull would bring anything. Several pokes during one check count as one.
func (w *Watcher) Poke() {
	select {
	case w.poke <- struct{}{}:
	default:
	}
}

// watchers is the open streams of this replica.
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

// hasChanges runs a pull and throws the result away. A poke is only a suspicion, and this decides, so that a caller never
// hears of a change that it may not read.
func (db *DB) hasChanges(ctx context.Context, w *Watcher, site payload.SiteID, cursor int64) (changed bool, err error) {
	select {
	case db.watchers.checking <- struct{}{}:
		defer func() { <-db.watchers.checking }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	err = db.transact(ctx, w.Caller, func(tx *Tx, catalogue Catalogue) error {
		e, err := db.openOffline(ctx, tx, catalogue, site)
		if err != nil {
			return err
		}
		if e.device.ID != w.DeviceID {
			return Errorf(KindNotFound, "the server has forgotten this device; sync, and then watch again")
		}
		page, err := catalogue.Pull(ctx, tx, &e.device.Device, Pull{Cursor: cursor, MaxBytes: 1, Decoded: true})
		if err != nil {
			return err
		}
		changed, tx.batch = page.Changes.Len() > 0 || e.call.Page.Count > 0 || page.More, &pgx.Batch{}
		if changed || e.client.record == nil {
			return nil
		}
		// An offline client may follow the server's schema.
		schema, err := tx.describeSchema(ctx)
		changed = schema.GetSchemaDigest() != e.client.SchemaDigest
		return err
	})
	return changed && err == nil, err
}
