package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
)

// comparedRows is the result of asking the policies, and the subset, about some rows of one table.
type comparedRows struct {
	table  *tableAccess
	record *ledger.Table
	part   *tablePart
	// asked has the rows in question, or is nil for all of them. visible has those that the device is to hold.
	asked, visible *ledger.IDs
	// changed has the held rows of which the device lacks some cells.
	changed *ledger.IDs
	// moved is for a table that another's via leads to. It has the rows whose children may have entered or left the subset.
	moved *ledger.IDs
}

// compareTables finds out what the device lacks. It leaves each such row in Owed, OwedInPart, Leaving or p.changed.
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
	p.uncompared = map[*tableAccess]*comparedRows{}
	// A table with via goes by what was found for its parent, so it comes in a later round.
	compared, accessDigest := map[*tableAccess]*comparedRows{}, digest(p.tx.Role, p.tx.Caller.AccessKey, p.catalogue.Fingerprint)
	for depth := 0; len(compared) < len(p.access.tables); depth++ {
		var round []*comparedRows
		for _, t := range p.access.tables {
			if p.subset.depth(t) != depth {
				continue
			}
			c := p.startComparison(t, recent, accessDigest)
			if compared[t] = c; p.canCompareWhileSending(c) {
				p.uncompared[t] = c
			} else {
				round = append(round, c)
			}
		}
		if err := p.compare(ctx, round, compared); err != nil {
			return err
		}
	}
	return nil
}

// startComparison decides which rows of a table to ask about, and moves the ledger on to the present policies and subset.
func (p *pull) startComparison(t *tableAccess, recent *recentChanges, accessDigest int64) *comparedRows {
	record, written, part := p.ledger.Table(t.ID), recent.ids[t.ID], p.subset[t]
	if record.ShapeDigest != t.shapeDigest {
		record.OweEverything()
	}
	accessDigest = part.withRowsDigest(accessDigest)
	mustListAll := record.AccessDigest != accessDigest || p.prefersListing(t, record, recent) || recent.couldChangeAccess(t, p.member)
	p.savesSnapshot = p.savesSnapshot || mustListAll || len(written) > maxSkippedChanges
	record.ShapeDigest, record.AccessDigest = t.shapeDigest, accessDigest
	record.LeaveOut(part.leftOutNames(), p.offline != nil)

	if !t.canRead || mustListAll || t.accessMayChangeUnseen(p.tx) {
		return p.newComparison(t, nil)
	}
	return p.newComparison(t, idSet(written))
}

func (p *pull) newComparison(t *tableAccess, asked *ledger.IDs) *comparedRows {
	return &comparedRows{
		table: t, record: p.ledger.Table(t.ID), part: p.subset[t], asked: asked, visible: &ledger.IDs{}, changed: &ledger.IDs{}, moved: &ledger.IDs{},
	}
}

// hasNews reports whether the device lacks anything of the table, once markLeaving has run.
func (c *comparedRows) hasNews() bool {
	return !c.changed.IsEmpty() || c.record.Owed.Intersects(c.visible) || !c.record.Leaving.IsEmpty()
}

// compare makes one round of comparisons. earlier has those of the rounds before.
func (p *pull) compare(ctx context.Context, round []*comparedRows, earlier map[*tableAccess]*comparedRows) error {
	candidates := map[*comparedRows]*ledger.IDs{}
	for _, c := range round {
		if candidates[c] = c.asked; c.part != nil && c.part.via != nil {
			candidates[c] = p.queueChildren(c, earlier[c.part.via.parent])
		}
	}
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	for _, c := range round {
		p.queueComparison(c, candidates[c])
	}
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	for _, c := range round {
		c.markLeaving()
		c.recordSubset()
	}
	return nil
}

// queueComparison finds the rows among some candidates that the device is to hold, and notes those that it lacks. Without
// candidates it looks at all rows. The result is complete after the next Flush.
func (p *pull) queueComparison(c *comparedRows, candidates *ledger.IDs) {
	t, visit := c.table, p.visitorOf(c)
	switch {
	case !t.canRead || c.part != nil && c.part.none || candidates != nil && candidates.IsEmpty():
	case c.part.choosesRows():
		p.queueSubsetRows(t, c.part, candidates, visit)
	case candidates != nil:
		p.tx.QueueRows(t.sql.visibleAmong, []any{idList(candidates)}, visit)
	default:
		p.tx.QueueRows(t.sql.visibleAll, nil, visit)
	}
}

// visitorOf returns the function that compares the clock of one visible row with the ledger.
func (p *pull) visitorOf(c *comparedRows) func(fields [][]byte) error {
	t, cells := c.table, p.subset.cellsOf(c.table)
	p.changed[t.ID] = c.changed
	var row clock
	return func(fields [][]byte) error {
		if c.part != nil && c.part.via != nil && !p.isInSubset(c.part.via.parent, int8Field(fields[clockFields])) {
			return nil
		}
		id, lastWriteXID := int8Field(fields[0]), int8Field(fields[2])
		c.visible.Add(uint64(id))
		if !c.record.Held.Contains(uint64(id)) {
			c.record.Owed.Add(uint64(id))
			p.raiseReturningRow(c.record, id)
			c.moved.Add(uint64(id))
			return nil
		}
		if !p.since.Misses(lastWriteXID) {
			return nil
		}
		err := row.scan(fields)
		if row.lacksInsert(p.since, p.device.ID) {
			c.record.Owed.Add(uint64(id))
			p.raiseReinsertedRow(c.record, &row)
		} else if slices.ContainsFunc(cells, func(col *column) bool { return row.lacksCell(col, p.since, p.device.ID) }) {
			c.changed.Add(uint64(id))
		}
		if c.part != nil && c.part.isParent && p.mayHaveOtherChildren(t, &row) {
			c.moved.Add(uint64(id))
		}
		return err
	}
}

// markLeaving gives a tombstone to each row that is held and no longer to be, whether it was deleted, was hidden, or has left
// the subset.
func (c *comparedRows) markLeaving() {
	record := c.record
	if c.asked != nil && c.asked.IsEmpty() {
		return
	}
	gone := roaring64.AndNot(&record.Held, c.visible)
	if c.asked != nil {
		gone.And(c.asked)
	} else {
		record.Owed.And(c.visible)
	}
	visibleAgain := roaring64.And(&record.Leaving, c.visible)
	record.Leaving.Or(gone)
	record.Leaving.AndNot(visibleAgain)
	record.Owed.Or(visibleAgain)
	record.Owed.AndNot(&record.Leaving)
	record.OwedInPart.AndNot(&record.Leaving)
}
