package file

import (
	"math"
	"slices"
	"strconv"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// A device starts over when the server's record no longer describes its file. It takes a new site id, sends what is unsent,
// pulls everything, and then sweeps the rows that it was not sent. The old rows stay readable meanwhile.

// unknownUpload stands for the number of the last upload that the server has, where it has not said.
const unknownUpload = -1

func (f *File) startOver(serverRestored bool, acknowledged int64) {
	if thawed := f.thaw(); acknowledged >= f.UploadNumber {
		f.assumeLanded(thawed)
	}
	serverRestored = serverRestored || acknowledged != unknownUpload && acknowledged < f.One(statements.LastLanded).Int(0)
	f.Sweep, f.HasOldBases = max(f.Sweep, sweepRemoves), true
	if serverRestored {
		f.Sweep = sweepSetsAside
		for _, row := range f.All(statements.LostWrites, acknowledged) {
			f.sendAgain(f.recordedTable(row.Text(0)), row.At(1), parseMarks(row.Text(2)), row.At(3), row.Int(4))
		}
		f.Exec(statements.ForgetLostWrites, acknowledged)
		f.Exec(statements.UnsettleEdits, acknowledged)
	}
	f.Exec(statements.CarryUnsent, serverRestored)
	f.Exec(statements.ClearSeen)
	// A site id that has never had an answer has taken nothing over from the one before.
	if f.Cursor != "" || f.FormerSiteID == nil {
		f.FormerSiteID = f.SiteID
	}
	f.SiteID, f.Cursor = newID(), ""
}

// assumeLanded is for a thawed upload that has probably landed. A cell that was edited again since must not lose to the value in it.
func (f *File) assumeLanded(writes []write) {
	for _, w := range writes {
		u := w.unsent
		if len(u.newMarks) == 0 || u.newMarks.has(inserted) {
			continue
		}
		for _, position := range f.recordedTable(w.table).cellPositions() {
			if (u.frozenMarks.has(inserted) || u.frozenMarks.hasColumn(position)) && u.newMarks.hasColumn(position) {
				u.clock.versions[position] = u.versionSeen(position) + 1
			}
		}
		f.writeClocks(w.table, keyedClock{w.key, u.clock})
	}
}

// sendAgain queues the writes to one row that a restored server has lost, with the clocks that they had when they were first sent.
func (f *File) sendAgain(t *Table, key any, lost marks, insertID any, deletedLength int64) {
	queued := f.findUnsent(t.Name, key)[asMapKey(key)]
	if queued == nil {
		queued = &unsent{existed: f.readCells(t, []any{key}, nil)[0] != nil}
	}
	// existed now says whether the row was there after the last acknowledged write. If it was not, and this device did not
	// delete it, the delete is someone else's to send again.
	if !queued.existed && deletedLength > 0 {
		f.Exec(statements.SendAgain, t.Name, key, true, marks{deleted}.String(), nil)
		f.writeClocks(t.Name, keyedClock{key, newClock(deletedLength)})
	}
	c, isKnown := f.readClocks(t.Name, []any{key})[asMapKey(key)]
	if !isKnown {
		c = newClock(1)
	}
	lost = slices.DeleteFunc(lost, func(mark string) bool {
		// An edit leaves its cell above version 1. A cell at 1 no longer has it, as when the subset has left its column out.
		position, err := strconv.Atoi(mark)
		return mark == deleted || err == nil && c.versionOr(position, 1) == 1
	})
	if !queued.existed || len(lost) == 0 || queued.has(deleted) {
		return
	}
	isInsert := lost.has(inserted)
	for _, position := range t.cellPositions() {
		if (isInsert || lost.hasColumn(position)) && !queued.hasColumn(position) {
			// A cell that an insert has sent in vain, as for a dropped column, is at 0 already.
			c.versions[position] = max(c.versionOr(position, 1)-1, 0)
		}
	}
	replacesRow := isInsert && c.length > 1
	if replacesRow {
		c.length -= 2
	}
	f.Exec(statements.SendAgain, t.Name, key, !isInsert || replacesRow, lost.String(), insertID)
	f.writeClocks(t.Name, keyedClock{key, c})
}

func (t *Table) sweepParts() statements.Parts {
	return statements.Parts{"table": t.quoted(), "name": sqlite.QuoteText(t.Name), "key": t.storedKeySQL("t")}
}

// sweep removes the rows that the server has not sent since the device started over. It runs with the last page.
func (p *pageWriter) sweep() {
	for _, t := range p.Tables {
		parts := t.sweepParts()
		unseen := statements.Fill(statements.UnseenRows, parts)
		for rows := p.All(unseen, -math.MaxFloat64); len(rows) > 0; rows = p.All(unseen, rows[len(rows)-1].At(0)) {
			if p.Sweep == sweepSetsAside {
				// A restored server may have lost these rows, so the device may have the last copy of someone's work.
				for _, column := range t.Columns {
					parts["column"] = column.quoted()
					p.ForValues(statements.Fill(statements.SetAside, parts), mapped(rows, func(row sqlite.Row) any { return row.At(0) }), column.Name)
				}
			}
			p.remove(t, mapped(rows, func(row sqlite.Row) any { return row.At(1) }), true)
		}
		p.dropNeedlessCopies(t)
	}
	p.Exec(statements.ClearSeen)
	p.Sweep = 0
}
