package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
)

const (
	// probeSlack is how many more changed rows than the device holds are looked at one by one. Beyond that it is
	// cheaper to compare all that the caller can see, so that other users' writes never set the cost of a pull.
	maxExtraChanges = 200
	// idleSlack is how many changes that do not concern a device may pile up before its ledger is written to skip them.
	maxSkippedChanges = 20
)

type pull struct {
	request
	visit ledger.Visit
	// since is what the device has been told of, and now what it will have been after this pull.
	since, now ledger.Snapshot
	// changed has, by table id, the held rows of which the device lacks some cells.
	changed map[int64]*ledger.IDs
	// worthSaving says that reading the same stamps again would cost more than writing the ledger.
	worthSaving bool
}

// Pull implements [pgapply.Catalogue].
func (c *catalogue) Pull(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, asked pgapply.Pull) (*pgapply.Page, error) {
	r, err := c.newRequest(ctx, tx, device)
	if err != nil {
		return nil, err
	}
	p := &pull{request: r, changed: map[int64]*ledger.IDs{}}
	p.visit = ledger.Visit{Cursor: asked.Cursor, Acknowledged: device.Acknowledged, Stock: device.Stock, Continuity: &device.Continuity}
	if p.ledger.Resume(p.visit) {
		device.LedgerLost = true
	}
	p.since = p.ledger.Snapshot
	if err := p.survey(ctx); err != nil {
		return nil, err
	}
	page, err := p.fill(ctx, asked)
	if err != nil {
		return nil, err
	}
	if p.worthSaving {
		p.ledger.Snapshot = p.now
	}
	device.Ledger = p.ledger.Encode()
	return page, nil
}

// survey finds out what the device lacks, and records it as owed, leaving or changed.
func (p *pull) survey(ctx context.Context) error {
	for id, record := range p.ledger.Tables {
		if p.access.byID[id] == nil {
			// The snapshot moves on without this table, so it starts afresh if it is served again.
			record.ShapeDigest = 0
		}
	}
	n, err := p.readNews(ctx)
	if err != nil {
		return err
	}
	access := digest(p.tx.Role, p.tx.Caller.AccessKey, p.catalogue.Fingerprint)
	var afterwards []func()
	for _, v := range p.access.tables {
		record := p.ledger.Table(v.ID)
		if record.ShapeDigest != v.shapeDigest {
			record.OweEverything()
		}
		stamped := n.ids[v.ID]
		inDoubt := record.AccessDigest != access || len(stamped) == n.limit || n.couldChangeAccess(v)
		p.worthSaving = p.worthSaving || inDoubt || len(stamped) > maxSkippedChanges
		switch {
		case !v.canRead:
			record.Leaving.Or(&record.Held)
			record.Owed.Clear()
		case inDoubt || v.accessMayChangeUnseen(p.tx):
			afterwards = append(afterwards, p.queueComparison(v, record, &record.Held, v.sql.visibleAll))
		case len(stamped) > 0:
			among := idSet(stamped)
			afterwards = append(afterwards, p.queueComparison(v, record, roaring64.And(among, &record.Held), v.sql.visibleAmong, stamped))
		}
		record.ShapeDigest, record.AccessDigest = v.shapeDigest, access
	}
	if len(afterwards) > 0 {
		err = p.tx.Flush(ctx)
	}
	for _, finish := range afterwards {
		finish()
	}
	return err
}

func (p *pull) readNews(ctx context.Context) (*recentChanges, error) {
	n := newRecentChanges(maxExtraChanges)
	if n.queueSnapshot(p.tx); p.ledger.Epoch == p.catalogue.Epoch {
		for _, record := range p.ledger.Tables {
			n.limit = max(n.limit, maxExtraChanges+int(record.Held.GetCardinality()))
		}
		n.queueChangedRows(p.tx, p.catalogue.served, p.since)
	} else {
		// The device is new, or its snapshot is from another cluster. Either way no table's digests match, and all are compared.
		p.ledger.Epoch, p.since, p.worthSaving = p.catalogue.Epoch, ledger.Snapshot{}, true
	}
	err := p.tx.Flush(ctx)
	p.now = n.now
	return n, err
}

// queueComparison reads the clocks of visible rows. Once it has run, finish marks the expected rows that were not among them.
func (p *pull) queueComparison(v *tableAccess, record *ledger.Table, expected *ledger.IDs, sql string, args ...any) (finish func()) {
	visible, changed := &ledger.IDs{}, &ledger.IDs{}
	p.changed[v.ID] = changed
	var c clock
	p.tx.QueueRows(sql, args, func(fields [][]byte) error {
		id := uint64(int8Field(fields[0]))
		visible.Add(id)
		if !record.Held.Contains(id) {
			record.Owed.Add(id)
			// A row with a floor counts as held again if the device goes back in time, and must still outrank this length then.
			if unlisted := p.device.Continuity.UnlistedDeleteLengthFor(int64(id)); unlisted > 0 && record.UsedLengths.Get(int64(id)) > 0 {
				record.MarkLengthUsed(int64(id), unlisted)
			}
			return nil
		}
		if !p.since.Misses(int8Field(fields[2])) {
			return nil
		}
		err := c.scan(fields)
		if c.lacksLife(p.since, p.device.ID) {
			// The device may have deleted this key since it got the row, while the server had that under another spelling.
			if unlisted := p.device.Continuity.UnlistedDeleteLengthFor(c.id); unlisted >= c.length+record.Offsets.Get(c.id) {
				record.MarkLengthUsed(c.id, unlisted)
			}
			record.Owed.Add(id)
		} else if slices.ContainsFunc(v.readableCells, func(col *column) bool { return c.lacksCell(col, p.since, p.device.ID) }) {
			changed.Add(id)
		}
		return err
	})
	return func() {
		back := roaring64.And(&record.Leaving, visible)
		record.Leaving.Or(roaring64.AndNot(expected, visible))
		record.Leaving.AndNot(back)
		record.Owed.Or(back)
		record.Owed.AndNot(&record.Leaving)
	}
}
