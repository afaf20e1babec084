package builtin

import (
	"slices"

	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// This file is the merge rule for the columns that syncgate.merge_column has chosen. Like merge.go, it only decides.

// Each edit of a cell costs the cell's size, so many small edits of a large one could cost far more than their request is long.
// For the edits after a cell's first, a push may go through spareMergeBytes, and mergeBytesPerByte times their own size.
const (
	spareMergeBytes   = 16 << 20
	mergeBytesPerByte = 4
)

// editsOf returns a cell's edits, under all the names that devices have for its column.
func editsOf(in pushed.Intent, col *column) (all []edits.Edit) {
	if col.Merge == "" || in.Edits == nil {
		return nil
	}
	for _, name := range col.namesOnDevices {
		all = append(all, in.Edits[payload.FoldName(name)]...)
	}
	return all
}

func (d deviceState) hasLanded(e edits.Edit) bool {
	return len(e.IDs) > 0 && !slices.ContainsFunc(e.IDs, func(id edits.ID) bool { return !d.landed[id] })
}

// refusePartlyLanded is for a backup or a copy of a file that has made more writes on top of some that the original has sent.
// Only the device knows the value between the two, so it is told which to leave out.
func (t *tableAccess) refusePartlyLanded(in pushed.Intent, d deviceState) *pushed.Refusal {
	if d.sent == nil || len(d.landed) == 0 {
		return nil
	}
	d.sent.LandedWrites = nil
	for _, col := range t.cells {
		for _, e := range slices.DeleteFunc(editsOf(in, col), d.hasLanded) {
			d.sent.LandedWrites = append(d.sent.LandedWrites, slices.DeleteFunc(slices.Clone(e.IDs), func(id edits.ID) bool { return !d.landed[id] })...)
		}
	}
	if d.sent.LandedWrites == nil {
		return nil
	}
	return pushed.Refuse(pgapply.ReasonInvalidValue, "some of the row's writes have landed before")
}

// repeatsInsert reports whether a typed change would bring back a row with edits that have all landed in its earlier life.
func (d deviceState) repeatsInsert(in pushed.Intent, p plan) bool {
	if d.sent != nil || p.op != opInsert || len(in.Edits) == 0 {
		return false
	}
	for _, list := range in.Edits {
		if slices.ContainsFunc(list, func(e edits.Edit) bool { return !d.hasLanded(e) }) {
			return false
		}
	}
	return true
}

// pendingEdits returns the edits that have not landed. Those that follow each other without a gap become one, so that a value
// in between, which may have been refused, plays no part. An edit without a base replaces all before it.
func (d deviceState) pendingEdits(all []edits.Edit) (pending []edits.Edit) {
	for _, e := range all {
		switch last := len(pending) - 1; {
		case d.hasLanded(e):
		case !e.HasBase:
			pending = append(pending[:0], e)
		case last >= 0 && pending[last].Value == e.Base:
			pending[last].Value = e.Value
		default:
			pending = append(pending, e)
		}
	}
	return pending
}

// mergeEdits merges a cell of a merging column, and puts the result in w. It returns byDefaultRule if the cell has no base.
func (t *tableAccess) mergeEdits(w *cellWrite, in pushed.Intent, row *storedRow, d deviceState, p *plan) (cellVerdict, *pushed.Refusal) {
	col, all := w.column, editsOf(in, w.column)
	if all == nil || d.respelledFrom != nil {
		return byDefaultRule, nil
	}
	pending := d.pendingEdits(all)
	if p.newLife {
		return byDefaultRule, d.startLife(w, pending)
	}
	switch isInsert := d.sent != nil && d.sent.Kind == packed.Insert && !d.sent.LandedBefore; {
	case pending == nil:
	case d.sent == nil && (in.Replaces || !pending[0].HasBase):
		return t.mergeAfterPlainWrite(w, in, row, d, pending)
	case !pending[0].HasBase && isInsert:
		// Two devices have inserted one key. Each has changed what a new row starts with.
		pending[0].Base, _ = col.constantDefault()
	case !pending[0].HasBase, d.sent != nil && pending[0].Base.IsNull() && d.hasNotSeen(row, col):
		// A NULL in a column that the device's subset leaves out is no base either.
		return byDefaultRule, nil
	}
	if !t.readable[col.index] {
		return d.mergeUnreadable(w, row, pending)
	}
	current := row.deviceValue(col)
	merged, overwrote, refusal := d.applyEdits(col, current, pending)
	if refusal != nil {
		return loses, refusal
	}
	if overwrote && d.sent != nil {
		d.sent.NoteMergeConflict(d.sent.NameAmong(col.namesOnDevices), current, merged, merged != w.Value)
	}
	switch {
	case d.sent != nil && merged == current:
		// The device has held the current value back while its edit was unsent.
		p.resetsDevice = p.resetsDevice || merged != w.Value
		return loses, nil
	case pending == nil:
		return loses, nil
	case merged == current && current == w.Value:
		return byDefaultRule, nil
	}
	d.win(w, row, merged)
	return wins, nil
}

// startLife is for a row that is inserted. Its cell is the sum of the device's own edits. That differs from the value that the
// device has if it has pulled others' edits between them, as when it sends the row again to a restored server.
func (d deviceState) startLife(w *cellWrite, pending []edits.Edit) *pushed.Refusal {
	if pending == nil {
		return nil
	}
	merged, _, refusal := d.applyEdits(w.column, pending[0].Value, pending[1:])
	if refusal == nil && merged != w.Value {
		w.Value, w.Version, w.merged = merged, max(w.Version, 1)+1, true
	}
	return refusal
}

// mergeAfterPlainWrite is for typed edits that follow a write of the cell without a base, or a delete of its row. They are
// applied to that and not to the server's value, and the default rule judges the result.
func (t *tableAccess) mergeAfterPlainWrite(w *cellWrite, in pushed.Intent, row *storedRow, d deviceState, pending []edits.Edit) (cellVerdict, *pushed.Refusal) {
	result, _, refusal := d.applyEdits(w.column, pending[0].Value, pending[1:])
	if refusal != nil || result == w.Value {
		return byDefaultRule, refusal
	}
	w.Value, w.merged = result, true
	verdict := t.mergeCell(w, in, row, d)
	w.Version++
	return verdict, nil
}

// mergeUnreadable is for a column that the role may not read. Whether a merge passes a constraint would say something of its
// value, so only the kind that ignores that value is allowed.
func (d deviceState) mergeUnreadable(w *cellWrite, row *storedRow, pending []edits.Edit) (cellVerdict, *pushed.Refusal) {
	switch {
	case pending == nil:
		return loses, nil
	case w.column.Merge != kindLatest:
		return loses, pushed.Refuse(pgapply.ReasonDenied, "column %q merges edits with its value, which this role may not read", w.column.Name)
	}
	d.win(w, row, pending[len(pending)-1].Value)
	return wins, nil
}

func (d deviceState) applyEdits(col *column, value payload.Value, pending []edits.Edit) (merged payload.Value, overwrote bool, refusal *pushed.Refusal) {
	for i, e := range pending {
		if i > 0 {
			*d.mergeBytesLeft += mergeBytesPerByte*(len(e.Base.Data())+len(e.Value.Data())) - len(value.Data())
		}
		if *d.mergeBytesLeft < 0 {
			*d.mergeBytesLeft = 0
			return value, false, col.Invalid("it has too many separate edits for a value of this size; send fewer at a time")
		}
		if _, isValid := col.textToMerge(e.Base); !isValid && d.sent == nil {
			// An offline client is told of a conflict instead. No later edit could mend the base, so the row does not wait.
			refusal = col.Invalid("the base of its edit is not of that type")
			refusal.Final = true
			return value, false, refusal
		}
		var overwrites bool
		value, overwrites = col.mergeValues(e.Base, value, e.Value, d.sent != nil && d.sent.HasOldBases())
		overwrote = overwrote || overwrites
	}
	return value, overwrote, nil
}

// win gives a cell its result, at a version above the server's. If the device does not have that result, it is above the
// device's too.
func (d deviceState) win(w *cellWrite, row *storedRow, merged payload.Value) {
	sent, current := w.Cell, row.version(w.column)
	if d.ignoresVersions {
		sent.Version = 0
	}
	if w.merged = merged != sent.Value; w.merged {
		w.Value, w.Version = merged, max(sent.Version, current)+1
		return
	}
	w.Version = max(sent.Version, current+1)
	// An offline client is told the version in the row's outcome.
	w.raised = d.sent == nil && sent.Version > 0 && w.Version != sent.Version
}
