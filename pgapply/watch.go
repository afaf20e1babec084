package pgapply

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/watching"
	"github.com/syncgate/syncgate/payload"
)

const (
	heartbeatInterval = 15 * time.Second
	retryPause        = time.Second
	// doubtPatience is how long one stream's turn holds up the next, as when its device is locked by a long push.
	doubtPatience = time.Second
)

// LatestCursor in a Pull stands for the cursor of the last page that the device was sent.
//
// Only syncgate's own packages need it.
const LatestCursor int64 = -1

// Watch calls notify with false at once and then as a heartbeat, and with true when a pull would bring something.
// It holds no connection while it waits, outlasts outages, and returns when ctx ends or notify fails.
func (db *DB) Watch(ctx context.Context, caller Caller, site payload.SiteID, cursor int64, notify func(changed bool) error) error {
	w := &Watcher{Caller: caller, Subset: watching.Subset(ctx), site: site, poke: make(chan struct{}, 1), among: &db.watchers}
	if err := checkSubset(w.Subset); err != nil {
		return err
	}
	err := db.transactIn(ctx, db.lanes.opening, readCommitted, caller, func(tx *Tx, _ Catalogue) error {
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
	changed, err := db.hasChanges(ctx, db.lanes.opening, w, cursor)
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
			if changed = w.isTold.Swap(false); !changed {
				changed, err = db.hasChanges(ctx, db.lanes.checks, w, LatestCursor)
			}
			if known, ok := errors.AsType[*Error](err); ok && known.Kind == KindUnavailable {
				time.AfterFunc(retryPause, w.Poke)
				err = nil
			}
		}
	}
	return err
}

// checkDoubts checks the streams that were given PokeLater. It takes one at a time, so that thousands of them cannot hold up
// the few that a change is known to concern.
func (db *DB) checkDoubts(ctx context.Context) {
	for ctx.Err() == nil {
		w := db.watchers.nextDoubt()
		if w == nil {
			select {
			case <-ctx.Done():
			case <-db.watchers.hasDoubts:
			}
			continue
		}
		checked := make(chan struct{})
		db.background.Go(func() {
			defer close(checked)
			if changed, err := db.hasChanges(ctx, db.lanes.others, w, LatestCursor); changed {
				w.surprised.Store(true)
				w.Tell()
			} else if err != nil {
				// The stream checks again, and deals with the outcome.
				w.surprised.Store(true)
				w.Poke()
			}
		})
		select {
		case <-checked:
		case <-time.After(doubtPatience):
		}
	}
}

// hasChanges runs a pull and throws the result away. A poke is only a suspicion, and this decides, so that a caller never
// hears of a change that it may not read.
func (db *DB) hasChanges(ctx context.Context, lane lane, w *Watcher, cursor int64) (changed bool, err error) {
	err = db.transactIn(ctx, lane, readCommitted, w.Caller, func(tx *Tx, catalogue Catalogue) error {
		e, err := db.openOffline(ctx, tx, catalogue, w.site)
		if err != nil {
			return err
		}
		if e.device.ID != w.DeviceID {
			return Errorf(KindNotFound, "the server has forgotten this device; sync, and then watch again")
		}
		page, err := catalogue.Pull(ctx, tx, &e.device.Device, Pull{Cursor: cursor, MaxBytes: 1, Decoded: true, Subset: w.Subset})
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
