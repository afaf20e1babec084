package builtin

import (
	"context"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

// A poll finds the rows that were written since the last one, and the streams that they may concern. A row concerns a stream
// if its device holds the row, or if its user can now see it. Suspecting too many streams only costs time, because each is
// then checked as a pull would. Suspecting too few would leave a device waiting.

const (
	// maxPolledRows is the most changed rows of one table that a poll looks at. With more, it pokes every stream.
	maxPolledRows = 2000
	// ledgerInterval is how often the ledgers of the watching devices are read again, while there are recent changes.
	ledgerInterval = 500 * time.Millisecond
	// recentFor is how long changed rows are remembered. A pull may read a row, and commit it to its ledger only after the row
	// has changed again. The poll that saw that change did not know yet that the device holds the row.
	recentFor = 30 * time.Second
)

// poller is what a catalogue remembers from one poll to the next. Only Poll uses it, and polls never overlap.
type poller struct {
	// since is the snapshot of the last poll.
	since ledger.Snapshot
	// recent has the rows that have changed since recentFrom, and earlier those of the period before.
	recent, earlier *ledger.IDs
	recentFrom      time.Time
	ledgersReadAt   time.Time
	streams         map[*pgapply.Watcher]*stream
	// streamsVersion goes up whenever a stream has come or gone.
	streamsVersion int
	// audiences has what is known of who can read what, by role.
	audiences map[string]*audience
}

// stream is what the poller knows of one watcher.
type stream struct {
	*pgapply.Watcher
	// rows has those that the device may have. A change to one concerns it even if the user can no longer see the row.
	rows ledger.IDs
	// ledgerVersion identifies the stored ledger that rows was last filled from. It is empty until one has been read.
	ledgerVersion string
	isNew         bool
	// wokenAt is the first transaction id that had not been used when the stream was last poked or told, or else opened.
	wokenAt int64
	// These are set by the audience of its role. A bad subset counts as none; the stream's own check finds the fault.
	viewer       *viewer
	subset       subset
	hasBadSubset bool
	// The rest is set during a poll, so that the stream is poked once however many reasons there are. suspects has the rows
	// that may concern it, by table id, and concerned is for any other reason. inDoubt is for a change that concerns few
	// streams, or none, when the poll cannot tell which.
	suspects           map[int64]*ledger.IDs
	concerned, inDoubt bool
}

// Poll implements [pgapply.Catalogue].
func (c *catalogue) Poll(ctx context.Context, tx *pgapply.Tx, polling *pgapply.Polling) error {
	p, resumed := &c.poller, polling.Resume()
	if !resumed {
		p.restart()
	}
	streams := p.streamsOf(polling.Watchers)
	defer p.pokeConcerned(streams)

	recent := newRecentChanges()
	recent.queueSnapshot(tx)
	if resumed {
		if err := recent.read(ctx, tx, c, p.since, nil, func(*table) int { return maxPolledRows }); err != nil {
			return err
		}
	} else if err := tx.Flush(ctx); err != nil {
		return err
	}
	look := &look{catalogue: c, tx: tx, since: p.since, recent: recent, recheck: polling.Recheck, settings: map[string]string{}}
	changed := p.remember(recent)
	if err := p.readLedgers(ctx, tx, streams); err != nil {
		return err
	}
	byRole := map[string][]*stream{}
	for _, s := range streams {
		if !changed.IsEmpty() && s.rows.Intersects(changed) {
			s.suspectHeldRows(recent)
		}
		byRole[s.Caller.Role] = append(byRole[s.Caller.Role], s)
	}
	hasWrites := !changed.IsEmpty() || len(recent.touched) > 0 || len(recent.members) > 0
	isQuiet := !hasWrites && !polling.Recheck
	for role, a := range p.audiences {
		// It would miss this poll's changes of access.
		if byRole[role] == nil {
			delete(p.audiences, role)
		} else if isQuiet && !a.hasUnprepared && a.streamsVersion == p.streamsVersion {
			delete(byRole, role)
		}
	}
	for role, streams := range byRole {
		if err := look.concernRole(ctx, role, streams); err != nil {
			return err
		}
		if p.audiences[role].hasUnprepared {
			polling.NoteUnfinished()
		}
	}
	if hasWrites {
		polling.NoteWrites()
	}
	return nil
}

// restart is for the first poll, and one after a gap. The streams keep their rows, which saves reading every ledger again.
func (p *poller) restart() {
	*p = poller{recent: &ledger.IDs{}, earlier: &ledger.IDs{}, recentFrom: time.Now(), streams: p.streams, streamsVersion: 1, audiences: map[string]*audience{}}
	if p.streams == nil {
		p.streams = map[*pgapply.Watcher]*stream{}
	}
}

// streamsOf returns the state of each watcher, and forgets the watchers that have gone.
func (p *poller) streamsOf(watchers []*pgapply.Watcher) []*stream {
	streams := make([]*stream, len(watchers))
	for i, w := range watchers {
		if streams[i] = p.streams[w]; streams[i] == nil {
			streams[i] = &stream{Watcher: w, isNew: true}
			p.streams[w] = streams[i]
			p.streamsVersion++
		}
	}
	if len(p.streams) > len(streams) {
		clear(p.streams)
		p.streamsVersion++
		for _, s := range streams {
			p.streams[s.Watcher] = s
		}
	}
	return streams
}

func (s *stream) suspectHeldRows(recent *recentChanges) {
	for table, ids := range recent.ids {
		for _, id := range ids {
			if s.rows.Contains(uint64(id)) {
				s.suspect(table, id)
			}
		}
	}
}

func (s *stream) suspect(table, id int64) {
	if s.suspects == nil {
		s.suspects = map[int64]*ledger.IDs{}
	}
	if s.suspects[table] == nil {
		s.suspects[table] = &ledger.IDs{}
	}
	s.suspects[table].Add(uint64(id))
}

func (p *poller) pokeConcerned(streams []*stream) {
	for _, s := range streams {
		if s.concerned || s.suspects != nil {
			s.wokenAt = p.since.Next
			s.Poke()
		} else if s.inDoubt {
			s.PokeLater()
		}
		s.suspects, s.concerned, s.inDoubt = nil, false, false
	}
}

// remember moves the poller on to a new snapshot, and returns the rows that have changed since the last.
func (p *poller) remember(recent *recentChanges) *ledger.IDs {
	changed := &ledger.IDs{}
	for _, ids := range recent.ids {
		changed.Or(idSet(ids))
	}
	p.since = recent.now
	if time.Since(p.recentFrom) > recentFor {
		p.recent, p.earlier, p.recentFrom = &ledger.IDs{}, p.recent, time.Now()
	}
	p.recent.Or(changed)
	return changed
}

// readLedgers learns which rows the devices have pushed or pulled meanwhile, through this replica or another.
func (p *poller) readLedgers(ctx context.Context, tx *pgapply.Tx, streams []*stream) error {
	isDue := p.ledgersReadAt.IsZero() || time.Since(p.ledgersReadAt) > ledgerInterval && (!p.recent.IsEmpty() || !p.earlier.IsEmpty())
	if isDue {
		p.ledgersReadAt = time.Now()
	}
	var asked []*stream
	var devices []int64
	var versions []string
	for _, s := range streams {
		if isDue || s.isNew {
			if s.isNew {
				s.isNew, s.wokenAt = false, p.since.Next
			}
			asked, devices, versions = append(asked, s), append(devices, s.DeviceID), append(versions, s.ledgerVersion)
		}
	}
	if asked == nil {
		return nil
	}
	tx.Queue("SELECT * FROM syncgate.changed_ledgers($1, $2)", devices, versions).Query(func(rows pgx.Rows) error {
		var n int
		var version string
		var data []byte
		_, err := pgx.ForEachRow(rows, []any{&n, &version, &data}, func() error {
			l, err := ledger.Decode(data)
			if err != nil {
				return err
			}
			s, learned := asked[n-1], &ledger.IDs{}
			for _, record := range l.Tables {
				learned.Or(&record.Held)
			}
			learned.AndNot(&s.rows)
			s.concerned = s.concerned || learned.Intersects(p.recent) || learned.Intersects(p.earlier)
			s.ledgerVersion, s.rows = version, *roaring64.Or(&s.rows, learned)
			return nil
		})
		return err
	})
	return tx.Flush(ctx)
}
