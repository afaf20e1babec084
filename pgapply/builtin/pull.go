package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
)

const (
	// maxExtraChanges bounds the changed rows of a table that a pull looks at one by one: as many as the device holds in its
	// largest table, and this many more. Beyond that it compares all that the caller can see, so that other users' writes
	// never set the cost of a pull.
	maxExtraChanges = 200
	// maxSkippedChanges is how many changes to other users' rows a pull may look at without saving its snapshot. Saving
	// costs a write, and not saving means looking at the same changes again next time.
	maxSkippedChanges = 20
)

// pull is the state of one call of Pull.
type pull struct {
	request
	// since is the snapshot of the last pull, and now that of this one.
	since, now ledger.Snapshot
	// changed has, by table id, the held rows of which the device lacks some cells.
	changed map[int64]*ledger.IDs
	// savesSnapshot is set if now is to replace since in the ledger. An idle pull leaves it, and so writes nothing.
	savesSnapshot bool
}

// Pull implements [pgapply.Catalogue]. The numbers are those of the steps under "Pull" in docs/architecture.md.
func (c *catalogue) Pull(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device, asked pgapply.Pull) (*pgapply.Page, error) {
	r, err := c.newRequest(ctx, tx, device)
	if err != nil {
		return nil, err
	}
	if r.offline != nil {
		r.access = r.access.narrowedTo(r.offline.Schema)
	}
	// 1. Learn from the cursor whether the last page has arrived.
	page, resumed := adapter.StartPage(device, r.ledger, asked)
	device.LedgerLost = device.LedgerLost || resumed.Ahead
	// 2. Find what has been written since the last pull.
	p := &pull{request: r, since: r.ledger.Snapshot, changed: map[int64]*ledger.IDs{}}
	recent, err := p.readRecentChanges(ctx)
	if err != nil {
		return nil, err
	}
	// 3. Compare what the user may read with what the device holds.
	if err := p.compareTables(ctx, recent); err != nil {
		return nil, err
	}
	// 4. Fill the page.
	builder := newPageBuilder(p, page)
	if err := builder.fill(ctx); err != nil {
		return nil, err
	}
	// 5. Record the page in the ledger.
	reply := builder.finish()
	if p.savesSnapshot {
		p.ledger.Snapshot = p.now
	}
	device.Ledger = p.ledger.Encode()
	return reply, nil
}

func (p *pull) readRecentChanges(ctx context.Context) (*recentChanges, error) {
	recent := newRecentChanges(maxExtraChanges)
	recent.queueSnapshot(p.tx)
	if p.ledger.Epoch == p.catalogue.Epoch {
		for _, record := range p.ledger.Tables {
			recent.limit = max(recent.limit, maxExtraChanges+int(record.Held.GetCardinality()))
		}
		recent.queueChangedRows(p.tx, p.catalogue.served, p.since)
	} else {
		// The device is new, or its snapshot is from another cluster. No digest in its ledger matches, so every table is compared.
		p.ledger.Epoch, p.since, p.savesSnapshot = p.catalogue.Epoch, ledger.Snapshot{}, true
	}
	err := p.tx.Flush(ctx)
	p.now = recent.now
	return recent, err
}

// compareTables finds out what the device lacks. It leaves each such row in Owed, in Leaving or in p.changed.
//
// Normally only the rows that were written are checked against the policies. But a row can be hidden without being
// written, as when its reader's membership is deleted. If that may have happened, all visible rows are listed.
func (p *pull) compareTables(ctx context.Context, recent *recentChanges) error {
	for id, record := range p.ledger.Tables {
		if p.access.byID[id] == nil {
			// This table is not served now, and the snapshot moves on without it. If it comes back, it is sent whole.
			record.ShapeDigest = 0
		}
	}
	accessDigest := digest(p.tx.Role, p.tx.Caller.AccessKey, p.catalogue.Fingerprint)
	var comparisons []*comparedRows
	for _, t := range p.access.tables {
		record, written := p.ledger.Table(t.ID), recent.ids[t.ID]
		if record.ShapeDigest != t.shapeDigest {
			record.OweEverything()
		}
		mustListAll := record.AccessDigest != accessDigest || recent.couldChangeAccess(t) || len(written) == recent.limit
		p.savesSnapshot = p.savesSnapshot || mustListAll || len(written) > maxSkippedChanges
		switch {
		case !t.canRead:
			record.Leaving.Or(&record.Held)
			record.Owed.Clear()
		case mustListAll || t.accessMayChangeUnseen(p.tx):
			comparisons = append(comparisons, p.queueComparison(t, &record.Held, t.sql.visibleAll))
		case len(written) > 0:
			comparisons = append(comparisons, p.queueComparison(t, roaring64.And(idSet(written), &record.Held), t.sql.visibleAmong, written))
		}
		record.ShapeDigest, record.AccessDigest = t.shapeDigest, accessDigest
	}
	if comparisons == nil {
		return nil
	}
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	for _, compared := range comparisons {
		compared.markLeaving()
	}
	return nil
}

// comparedRows is the result of asking the policies about some rows of one table.
type comparedRows struct {
	record *ledger.Table
	// held has the rows among them that the device holds, and visible those that the user may read.
	held, visible *ledger.IDs
}

// markLeaving gives a tombstone to each row that is held and no longer visible, whether it was deleted or hidden.
func (c *comparedRows) markLeaving() {
	record := c.record
	visibleAgain := roaring64.And(&record.Leaving, c.visible)
	record.Leaving.Or(roaring64.AndNot(c.held, c.visible))
	record.Leaving.AndNot(visibleAgain)
	record.Owed.Or(visibleAgain)
	record.Owed.AndNot(&record.Leaving)
}

// queueComparison runs a statement that returns the clocks of visible rows, and notes those that the device lacks.
// The result is complete after the next Flush.
func (p *pull) queueComparison(t *tableAccess, held *ledger.IDs, sql string, args ...any) *comparedRows {
	record, changed := p.ledger.Table(t.ID), &ledger.IDs{}
	compared := &comparedRows{record: record, held: held, visible: &ledger.IDs{}}
	p.changed[t.ID] = changed
	var c clock
	p.tx.QueueRows(sql, args, func(fields [][]byte) error {
		id, lastWriteXID := int8Field(fields[0]), int8Field(fields[2])
		compared.visible.Add(uint64(id))
		if !record.Held.Contains(uint64(id)) {
			record.Owed.Add(uint64(id))
			p.raiseReturningRow(record, id)
			return nil
		}
		if !p.since.Misses(lastWriteXID) {
			return nil
		}
		err := c.scan(fields)
		if c.lacksInsert(p.since, p.device.ID) {
			record.Owed.Add(uint64(id))
			p.raiseReinsertedRow(record, &c)
		} else if slices.ContainsFunc(t.readableCells, func(col *column) bool { return c.lacksCell(col, p.since, p.device.ID) }) {
			changed.Add(uint64(id))
		}
		return err
	})
	return compared
}
