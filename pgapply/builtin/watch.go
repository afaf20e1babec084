package builtin

import (
	"context"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

const (
	// routedRows is the most changed rows of a table that one poll routes. With more, every stream looks for itself.
	routedRows = 2000
	// ledgerInterval is how often the watched devices' ledgers are looked at, while there are recent changes.
	ledgerInterval = 500 * time.Millisecond
	// recentFor outlasts a pull, which may commit a row to its ledger after that row has changed again.
	recentFor = 30 * time.Second
)

// polled is what one poll leaves for the next.
type polled struct {
	since ledger.Snapshot
	// recent and earlier have the rows that changed in this period of recentFor and in the one before.
	recent, earlier     *ledger.IDs
	turned, ledgersRead time.Time
}

// interest is the rows whose changes concern a watcher whether or not it can still see them.
type interest struct {
	ids ledger.IDs
	// concerned is set during a poll, so that a watcher is poked once however many reasons there are.
	concerned bool
	// edition identifies the version of the ledger that ids includes.
	edition string
	// hashes has the watcher's side of each route of a view.
	hashes map[*tableAccess][]int64
}

// Poll implements [pgapply.Catalogue].
func (c *catalogue) Poll(ctx context.Context, tx *pgapply.Tx, polling *pgapply.Polling) error {
	defer pokeConcerned(polling.Watchers)
	state, continued := polling.State.(*polled)
	if !continued {
		state = &polled{recent: &ledger.IDs{}, earlier: &ledger.IDs{}, turned: time.Now()}
		polling.State = state
	}
	n := newRecentChanges(routedRows)
	if n.queueSnapshot(tx); continued {
		n.queueChangedRows(tx, c.served, state.since)
	}
	if err := tx.Flush(ctx); err != nil {
		return err
	}
	changed := &ledger.IDs{}
	for _, ids := range n.ids {
		changed.Or(idSet(ids))
	}
	if state.since = n.now; time.Since(state.turned) > recentFor {
		state.recent, state.earlier, state.turned = &ledger.IDs{}, state.recent, time.Now()
	}
	state.recent.Or(changed)
	if err := state.readLedgers(ctx, tx, polling.Watchers, continued); err != nil || changed.IsEmpty() && len(n.writtenDependencies) == 0 && !polling.Recheck {
		return err
	}
	byRole := map[string][]*pgapply.Watcher{}
	for _, w := range polling.Watchers {
		if w.Notes.(*interest).ids.Intersects(changed) {
			w.Notes.(*interest).concerned = true
		}
		byRole[w.Caller.Role] = append(byRole[w.Caller.Role], w)
	}
	for role, watchers := range byRole {
		if err := c.route(ctx, tx, role, watchers, n, polling.Recheck); err != nil {
			return err
		}
	}
	return nil
}

func pokeConcerned(watchers []*pgapply.Watcher) {
	for _, w := range watchers {
		if notes, known := w.Notes.(*interest); known && notes.concerned {
			notes.concerned = false
			w.Poke()
		}
	}
}

// readLedgers learns of the rows that devices have pushed or pulled since, on any replica.
func (s *polled) readLedgers(ctx context.Context, tx *pgapply.Tx, watchers []*pgapply.Watcher, continued bool) error {
	due := !continued || time.Since(s.ledgersRead) > ledgerInterval && (!s.recent.IsEmpty() || !s.earlier.IsEmpty())
	if due {
		s.ledgersRead = time.Now()
	}
	var asked []*pgapply.Watcher
	var devices []int64
	var editions []string
	for _, w := range watchers {
		if w.Notes == nil {
			w.Notes = &interest{hashes: map[*tableAccess][]int64{}}
		} else if !due {
			continue
		}
		if !continued {
			clear(w.Notes.(*interest).hashes)
		}
		asked, devices, editions = append(asked, w), append(devices, w.DeviceID), append(editions, w.Notes.(*interest).edition)
	}
	if asked == nil {
		return nil
	}
	tx.Queue("SELECT * FROM syncgate.changed_ledgers($1, $2)", devices, editions).Query(func(rows pgx.Rows) error {
		var place int
		var edition string
		var data []byte
		_, err := pgx.ForEachRow(rows, []any{&place, &edition, &data}, func() error {
			l, err := ledger.Decode(data)
			if err != nil {
				return err
			}
			w, learned := asked[place-1], &ledger.IDs{}
			notes := w.Notes.(*interest)
			for _, t := range l.Tables {
				learned.Or(&t.Held)
			}
			if learned.AndNot(&notes.ids); learned.Intersects(s.recent) || learned.Intersects(s.earlier) {
				w.Notes.(*interest).concerned = true
			}
			notes.edition, notes.ids = edition, *roaring64.Or(&notes.ids, learned)
			return nil
		})
		return err
	})
	return tx.Flush(ctx)
}

// route pokes the watchers of one role to whom a row may have become visible, or whose access may have changed.
func (c *catalogue) route(ctx context.Context, tx *pgapply.Tx, role string, watchers []*pgapply.Watcher, n *recentChanges, recheck bool) error {
	tx.Enter(role)
	if err := tx.Flush(ctx); err != nil {
		return err
	}
	a, err := c.access(ctx, tx)
	if err != nil {
		return err
	}
	views := slices.DeleteFunc(slices.Clone(a.tables), func(v *tableAccess) bool { return !v.canRead })
	if slices.ContainsFunc(views, func(v *tableAccess) bool {
		count := len(n.ids[v.ID])
		return count == n.limit || n.couldChangeAccess(v) || v.accessMayChangeUnseen(tx) && recheck || v.rowSecurity && (v.Opaque || tx.PreRequest) && count > 0
	}) {
		for _, w := range watchers {
			w.Notes.(*interest).concerned = true
		}
		return nil
	}
	for _, v := range views {
		if ids := n.ids[v.ID]; len(ids) > 0 {
			candidates, err := v.candidates(ctx, tx, ids, watchers)
			if err != nil {
				return err
			}
			queueVisible(tx, v, ids, candidates)
		}
	}
	return tx.Flush(ctx)
}

// queueVisible asks the policies about some rows, once for all the watchers that have the same claims.
func queueVisible(tx *pgapply.Tx, v *tableAccess, ids []int64, watchers []*pgapply.Watcher) {
	byIdentity := map[string][]*pgapply.Watcher{}
	for _, w := range watchers {
		byIdentity[w.Caller.AccessKey] = append(byIdentity[w.Caller.AccessKey], w)
	}
	for _, alike := range byIdentity {
		tx.QueueSettings(alike[0].Caller.Settings)
		tx.QueueRows(v.sql.visibleAmong, []any{ids}, func(fields [][]byte) error {
			for _, w := range alike {
				w.Notes.(*interest).ids.Add(uint64(int8Field(fields[0])))
				w.Notes.(*interest).concerned = true
			}
			return nil
		})
	}
}
