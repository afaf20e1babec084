package adapter

import (
	"maps"
	"slices"

	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// RefuseUnknownTable refuses a row of a table that is not synced.
//
// Say a device inserts such a row, and deletes it while it waits. The insert is dropped, and the delete waits in its place,
// hidden from lists. If the table is enabled later, that delete tells the engine that this device has used the key.
func (r *PushedRow) RefuseUnknownTable() {
	r.Refusal = pushed.Refuse(pgapply.ReasonUnknownTable, "the table %.100q is not synced", r.Table)
	switch {
	case !r.Waited || !r.IsDelete():
	case r.Fresh:
		r.Refusal.Reason = pgapply.ReasonCancelled
	default:
		// An empty reason leaves the stored one as it is.
		r.Refusal.Reason = ""
	}
}

// Refused returns the rows of a push that have a Refusal, as cells again, for [pgapply.Writes.Keep].
func Refused(tables [][]*PushedRow, site payload.SiteID) (refused []pgapply.Refusal) {
	for _, rows := range tables {
		for _, row := range rows {
			if row.Refusal != nil {
				refused = append(refused, row.report(site))
			}
		}
	}
	return refused
}

func (r *PushedRow) report(site payload.SiteID) pgapply.Refusal {
	why := r.Refusal
	intent := why.ToKeep
	if intent == nil {
		intent = new(r.Intent())
	}
	return pgapply.Refusal{
		Rejection: pgapply.Rejection{
			Table: r.Table, Key: r.Key, Reason: why.Reason, Message: why.Message, Cause: why.Cause,
			WillRetry: !why.Final, Changes: r.cellsOf(*intent, site),
		},
		Fresh:  r.Fresh,
		Linked: why.Linked || len(why.CurrentParents) > 0,
	}
}

// cellsOf is the reverse of [PushedRow.Intent]. Equal intents give equal bytes, so a row that is refused again is not
// stored again.
func (r *PushedRow) cellsOf(in pushed.Intent, site payload.SiteID) *payload.Payload {
	cells := payload.New()
	change := payload.Change{Table: r.Table, Key: r.Key, Column: payload.RowMarker, SiteID: site}
	if in.Replaces && !in.Deletes() {
		change.CausalLength = pgapply.DeleteNow
		cells.Append(change)
	}
	change.CausalLength = in.Length
	if len(in.Cells) == 0 {
		change.ColumnVersion = max(in.Length, 0)
		cells.Append(change)
	}
	for _, name := range slices.Sorted(maps.Keys(in.Cells)) {
		add := func(column string, value payload.Value) {
			change.Column, change.Value, change.ColumnVersion = column, value, in.Cells[name].Version
			cells.Append(change)
		}
		if in.Edits[name] == nil {
			add(name, in.Cells[name].Value)
		}
		for _, edit := range in.Edits[name] {
			if edit.HasBase {
				add(edits.BaseCell(edit.IDs[0]), edit.Base)
			}
			add(name, edit.Value)
		}
	}
	return cells
}
