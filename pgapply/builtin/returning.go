package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// A device that was forgotten, restored, or away during a prune can send changes to rows that its ledger no longer lists.
// The rules here keep those from bringing a deleted row back, or deleting a new row that has its key.

// noticePrunes takes the rows whose clocks have been dropped off the device's ledger.
func (r *request) noticePrunes(ctx context.Context) error {
	continuity := &r.device.Continuity
	if r.ledger.PrunesSeen == continuity.Prunes {
		return nil
	}
	gone := &ledger.IDs{}
	if removed := r.ledger.RemovedRows(); !removed.IsEmpty() {
		r.tx.QueueRows(prunedRowsSQL, []any{removed.ToArray()}, func(fields [][]byte) error {
			gone.Add(uint64(int8Field(fields[0])))
			return nil
		})
		if err := r.tx.Flush(ctx); err != nil {
			return err
		}
	}
	if continuity.NoteUnlistedDelete(r.ledger.DropPruned(gone)); !gone.IsEmpty() {
		r.ledger.AcknowledgedAtPrune = max(r.device.Acknowledged, 1)
	}
	// A dropped clock may have been the only sign that a membership was deleted.
	r.ledger.RecheckAccess()
	r.ledger.PrunesSeen = continuity.Prunes
	return nil
}

// usedLength returns a length at which the device may have deleted a row's key before the row had a floor, or zero.
func (r *request) unlistedDeleteLength(record *ledger.Table, row *storedRow) int64 {
	if record.Held.Contains(uint64(row.id)) {
		return row.unknownKeyDeletedAt
	}
	return max(row.unknownKeyDeletedAt, r.device.Continuity.UnlistedDeleteLengthFor(row.id))
}

// outrankEarlierTombstone is for a row that becomes held through a push. The device may have been sent a tombstone for its
// key since it made that write, or be about to, or a copy of its file may have one. It must then get the row above that.
func (p *push) outrankEarlierTombstone(record *ledger.Table, a *attempt, id, length int64) {
	isLate := a.Waited || p.writes.Repeat || p.writes.RepeatsFrom > 0
	tombstone := record.SpellingDeletedAt(a.Key)
	if isLate || len(record.MisspelledKeys) > 0 {
		tombstone = max(tombstone, p.device.Continuity.UnlistedDeleteLengthFor(id))
	}
	if length <= tombstone {
		resetOnDevice(record, id, tombstone, true)
	}
}

// outrankCopies is for a write that starts a new life of a row, at this length on its sender. Another copy of the file may
// have the life before at the same length or a higher one, and so all copies get the new one above that.
func (p *push) outrankCopies(v *tableAccess, record *ledger.Table, a *attempt, length int64) {
	if len(p.ledger.Copies) == 0 {
		return
	}
	id, lifeBefore := a.after.id, a.after.length-2
	if a.plan.op == opUpdate && id == a.before.id {
		lifeBefore = a.before.length
	}
	isHeld := record.Held.Contains(uint64(id)) || p.ledger.CopiesHolding(v.ID, id) > 0
	if sent := lifeBefore + record.Offsets.Get(id); isHeld && lifeBefore > 0 && sent >= length {
		resetOnDevice(record, id, sent, true)
	}
}

// reusesUnknownKey reports whether a write is a new insert at a length that the device has used up, by deleting a key that
// the server never had. A backup does that, since no page tells it of such a delete. A repeat would have an old version.
func (p *push) reusesUnknownKey(v *tableAccess, a *attempt) bool {
	in, acknowledged := a.intent, p.device.Acknowledged
	if in.Length > a.before.unknownKeyDeletedAt || a.before.alive() || in.HasNoClocks() || in.IsUpdate(len(v.readableCells)) {
		return false
	}
	// A client that gives its pushes no version has none acknowledged, and its repeats cannot be told apart.
	return !a.Waited && acknowledged > 0 && a.FirstVersion(p.writes) > acknowledged
}

// isOldDelete reports whether a delete was meant for an earlier row with this key, and is only being sent again.
func (p *push) isOldDelete(record *ledger.Table, a *attempt) bool {
	row, length := a.before, a.intent.Length
	if a.intent.HasNoClocks() || !row.alive() {
		return false
	}
	continuity := &p.device.Continuity
	if first := a.FirstVersion(p.writes); p.writes.FromStart && continuity.Prunes > 0 && first > 0 && first <= continuity.InheritedVersion {
		// It was sent before under another subject. If the key was pruned since, nothing else tells this row from that one.
		return true
	}
	neverHadThisLife := !record.Held.Contains(uint64(row.id)) || length < row.length+record.Offsets.Get(row.id)
	return length <= row.unknownKeyDeletedAt || neverHadThisLife && length <= continuity.UnlistedDeleteLengthFor(row.id)
}

// screenRevival returns the plan for a write that would bring a deleted row back, or false for any other write.
func (p *push) planForDeletedRow(v *tableAccess, a *attempt) (plan, bool) {
	forgotten := p.device.Continuity.Forgotten
	// The record under a former subject keeps the device's rows from being pruned, so there only a tombstone counts.
	inDoubt := forgotten.Was || p.ledger.MayHoldPruned || p.device.Continuity.ChangedSubject && a.before.id != 0
	if a.intent.HasNoClocks() || a.before.alive() || !inDoubt {
		return plan{}, false
	}
	isEdit := a.intent.IsUpdate(len(v.readableCells))
	// Cells from up to these versions have been here before, so if their row is missing, it has been deleted.
	// Only a backup uses a version twice, and so its row is kept as a rejection.
	var beforeForgotten, beforePruned bool
	if first := a.FirstVersion(p.writes); !a.Waited && first > 0 {
		beforeForgotten = p.writes.FromStart && first <= forgotten.Version
		beforePruned = p.writes.Resent && p.ledger.MayHoldPruned && first <= p.ledger.AcknowledgedAtPrune
	}
	if a.before.id != 0 {
		return plan{resetsDevice: true}, isEdit || beforeForgotten && a.intent.Length < a.before.length
	}
	refusal := pushed.Refuse(pgapply.ReasonConstraint, "the server does not have this row, which may have been deleted and pruned; "+
		"if it is wanted, enter it again from `syncgate rejections export`; the device should start an empty database")
	refusal.Final = true
	return plan{refusal: refusal}, isEdit || beforePruned || beforeForgotten && forgotten.PrunedSince
}

// learnOffset is for an edit at a higher length than the row has, from a device whose ledger is incomplete. An earlier
// ledger sent it the row at that length. Taken for a new life of the row, the edit would undo other devices' offline edits.
func (p *push) learnOffset(v *tableAccess, record *ledger.Table, a *attempt) {
	in, row := a.intent, a.before
	if !p.device.Continuity.HasUnknownPast() || !row.visible || in.HasNoClocks() || in.Deletes() || !in.IsUpdate(len(v.readableCells)) {
		return
	}
	if offset := in.Length - row.length; offset > record.Offsets.Get(row.id) && offset <= pushed.MaxClockJump {
		record.SetOffset(row.id, offset)
		record.Owe(row.id)
	}
}

// isEditFromBeforeRemoval reports whether a write is to a row that has since left the device and come back at a higher
// length, as a backup or a copy has it. If the row has had only one life on the server, the edit is to that life.
func isEditFromBeforeRemoval(record *ledger.Table, a *attempt, offset int64) bool {
	floor := record.UsedLengths.Get(a.before.id)
	// A floor at the edit's own length is that of a denied write, which has been undone.
	return a.before.length == 1 && !a.intent.HasNoClocks() && !a.intent.Deletes() && a.intent.Length <= offset && floor > a.intent.Length
}
