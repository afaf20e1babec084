package builtin

import (
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// recordRefusal decides whether a refused row waits for another try, or is final and undone on the device.
//
// A denied update or delete is final. A denied insert waits, also one that collides with a hidden row: the device has the
// only copy of it, and its user may yet be given access.
func (p *push) recordRefusal(t *tableAccess, record *ledger.Table, a *attempt) {
	refusal, row := a.Refusal, a.before
	refusal.ToKeep = new(t.intentToKeep(a))
	t.linkRefusal(a)
	if row.visible && !a.misspelled && record.Held.CheckedAdd(uint64(row.id)) {
		// The device has a row with this key that it was never sent, so it needs the server's.
		record.Owed.Add(uint64(row.id))
	}
	if refusal.Reason != pgapply.ReasonDenied && !refusal.Final || !row.alive() || a.misspelled {
		return
	}
	id, length := row.id, a.deviceLength(record, &row.clock)
	switch {
	case row.visible || record.Held.Contains(uint64(id)):
		refusal.Final, refusal.Undo = true, func() { record.ResetOnDevice(id, length) }
	case a.intent.Deletes() || length <= record.UsedLengths.Get(id):
		// The row is gone from the device already, and must come back above this length if it ever does.
		refusal.Final, refusal.Undo = true, func() { record.MarkLengthUsed(id, length) }
	default:
		refusal.Final = false
	}
}

// linkRefusal notes the other writes that must wait for a refused one: deletes of its present parents, or of its former key.
func (t *tableAccess) linkRefusal(a *attempt) {
	a.Refusal.Linked = a.Refusal.Linked || a.changesSpelling
	for i, id := range a.before.parentIDs {
		if slices.ContainsFunc(t.parents[i].childColumns, a.writesTo) {
			a.Refusal.CurrentParents = append(a.Refusal.CurrentParents, id)
		}
	}
}

// writesTo reports whether the pushed row has a cell for a column, under any of its names.
func (a *attempt) writesTo(col *column) bool {
	return slices.ContainsFunc(col.namesOnDevices, func(name string) bool {
		_, sent := a.intent.Cells[payload.FoldName(name)]
		return sent
	})
}

// intentToKeep returns what to store of a refused row. One without clocks gets them now; see [pushed.Intent.WithClocks].
func (t *tableAccess) intentToKeep(a *attempt) pushed.Intent {
	in, row := a.intent, a.before
	if in.Replaces {
		return in
	}
	length := ledger.LiveAbove(a.device.usedLength)
	if row.visible {
		length = row.length + a.device.offset
	}
	if in.Deletes() {
		length++
	}
	return in.WithClocks(length, func(name string) (payload.Cell, bool) {
		col := t.byName[name]
		if col == nil || !row.visible {
			return payload.Cell{}, false
		}
		return payload.Cell{Value: row.deviceValue(col), Version: row.version(col)}, t.readable[col.index]
	})
}
