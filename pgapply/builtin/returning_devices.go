package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// A device that was forgotten, restored, or away during a prune can push changes to rows that its ledger no longer lists.
// The merge would take them for new. The rules here keep them from bringing a deleted row back, or from deleting a new row
// that has the same key. They also see to it that the device takes rows whose keys it has deleted in the past.

// noticePrunes takes the rows that `syncgate prune` has dropped off the device's ledger. A prune leaves that to each
// device's next request.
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
	continuity.NoteUnlistedDelete(r.ledger.DropPruned(gone))
	if !gone.IsEmpty() {
		r.ledger.AcknowledgedAtPrune = max(r.device.Acknowledged, 1)
	}
	// A dropped clock may have been the only sign that a membership was deleted.
	r.ledger.RecheckAccess()
	r.ledger.PrunesSeen = continuity.Prunes
	return nil
}

// unlistedDeleteLength returns a length at which the device may have deleted a row's key without the ledger's UsedLengths
// recording it, or zero.
func (r *request) unlistedDeleteLength(record *ledger.Table, row *storedRow) int64 {
	if record.Held.Contains(uint64(row.id)) {
		return row.unknownKeyDeletedAt
	}
	return max(row.unknownKeyDeletedAt, r.device.Continuity.UnlistedDeleteLengthFor(row.id))
}

// raiseReturningRow is for a visible row that the device has had and lost. Say it lost the row at 2, and has deleted some
// pruned key at 4. The row is to go out at 5, like any that is not held. But if the device is restored before that, every
// row that it has lost counts as held again, and this one would go out at 3. Marking 4 as used for the row itself prevents
// that.
func (p *pull) raiseReturningRow(record *ledger.Table, id int64) {
	if length := p.device.Continuity.UnlistedDeleteLengthFor(id); length > 0 && record.UsedLengths.Get(id) > 0 {
		record.MarkLengthUsed(id, length)
	}
}

// raiseReinsertedRow is for a held row that someone else has deleted and inserted again. Say the device holds "rome", and
// deletes it at 4 while the server has it as "Rome". No row id records that delete. If "rome" then returns at 3, the device
// would ignore it, so it is sent at 5.
func (p *pull) raiseReinsertedRow(record *ledger.Table, c *clock) {
	if length := p.device.Continuity.UnlistedDeleteLengthFor(c.id); length >= c.length+record.Offsets.Get(c.id) {
		record.MarkLengthUsed(c.id, length)
	}
}

// sendAboveEarlierTombstone is for a row that becomes held through a push. The device may have a tombstone for its key all
// the same: one may have been sent after it made the write, or be on its way, or be in a copy of its file. The device is
// then sent the row again, above that tombstone.
func (p *push) sendAboveEarlierTombstone(record *ledger.Table, a *attempt, id, length int64) {
	isLate := a.Waited || p.writes.Repeat || p.writes.RepeatsFrom > 0
	tombstone := record.SpellingDeletedAt(a.Key)
	if isLate || len(record.MisspelledKeys) > 0 {
		tombstone = max(tombstone, p.device.Continuity.UnlistedDeleteLengthFor(id))
	}
	if length <= tombstone {
		record.ResetOnDevice(id, tombstone)
	}
}

// sendAboveCopies is for an insert over a deleted row, which its sender made at this length. Another copy of the file may
// still have the old row at the same length or a higher one, and would ignore the new one. So all copies get it above that.
func (p *push) sendAboveCopies(t *tableAccess, record *ledger.Table, a *attempt, length int64) {
	if len(p.ledger.Copies) == 0 {
		return
	}
	id, lifeBefore := a.after.id, a.after.length-2
	if a.plan.op == opUpdate && id == a.before.id {
		lifeBefore = a.before.length
	}
	isHeld := record.Held.Contains(uint64(id)) || p.ledger.CopiesHolding(t.ID, id) > 0
	if sent := lifeBefore + record.Offsets.Get(id); isHeld && lifeBefore > 0 && sent >= length {
		record.ResetOnDevice(id, sent)
	}
}

// reusesUnknownKey reports whether an insert only looks old. The device has deleted this key, which the server never had,
// was restored from a backup that knows nothing of that, and now inserts the key at length 1. A repeat of the first insert
// looks the same, but has a version that is already acknowledged.
func (p *push) reusesUnknownKey(t *tableAccess, a *attempt) bool {
	in, acknowledged := a.intent, p.device.Acknowledged
	if in.Length > a.before.unknownKeyDeletedAt || a.before.alive() || in.HasNoClocks() || in.IsUpdate(len(t.readableCells)) {
		return false
	}
	// Some clients give their pushes no version. Their repeats cannot be told from new inserts.
	return !a.Waited && acknowledged > 0 && a.FirstVersion() > acknowledged
}

// isOldDelete reports whether a delete was meant for an earlier row with this key. Say the device deleted "a", "a" was
// pruned, and someone inserted a new "a". If the device pushes its old changes again, its delete must not remove that one.
func (p *push) isOldDelete(record *ledger.Table, a *attempt) bool {
	row, length := a.before, a.intent.Length
	if a.intent.HasNoClocks() || !row.alive() {
		return false
	}
	continuity := &p.device.Continuity
	if first := a.FirstVersion(); p.writes.FromStart && continuity.Prunes > 0 && first > 0 && first <= continuity.InheritedVersion {
		// The delete was pushed before, under another subject. If the key was pruned since, this is the only sign of that.
		return true
	}
	neverHadThisLife := !record.Held.Contains(uint64(row.id)) || length < row.length+record.Offsets.Get(row.id)
	return length <= row.unknownKeyDeletedAt || neverHadThisLife && length <= continuity.UnlistedDeleteLengthFor(row.id)
}

// planForDeletedRow is for a device whose ledger may lack rows. It reports whether a write would bring back a row that was
// deleted, and if so returns what to do instead. If the row's tombstone is still there, the device is sent that. If it was
// pruned, the write is refused and kept, since it might be a row that the server never had.
func (p *push) planForDeletedRow(t *tableAccess, a *attempt) (plan, bool) {
	forgotten := p.device.Continuity.Forgotten
	// Three kinds of device may have rows that their ledger lacks: a forgotten one, one restored from before a prune, and one
	// that has synced under another subject. The last still has its old ledger, which keeps its rows from being pruned. So a
	// row of its that has no clock really is new.
	mayHaveOldRows := forgotten.Was || p.ledger.MayHoldPruned || p.device.Continuity.ChangedSubject && a.before.id != 0
	if a.intent.HasNoClocks() || a.before.alive() || !mayHaveOldRows {
		return plan{}, false
	}
	isEdit := a.intent.IsUpdate(len(t.readableCells))
	// Changes up to these versions have reached the server before, so if their row is missing, it has been deleted. The
	// exception is a backup that has used such a version again for a new row, which is why the row is kept.
	var beforeForgotten, beforePruned bool
	if first := a.FirstVersion(); !a.Waited && first > 0 {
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

// learnOffset is for a device whose ledger is incomplete. If it edits a row at length 3 that the server has at 1, a lost
// ledger must have sent it that row with an offset of 2. Without the offset, the edit would count as a delete and a new
// insert, which would undo other devices' offline edits.
func (p *push) learnOffset(t *tableAccess, record *ledger.Table, a *attempt) {
	in, row := a.intent, a.before
	if !p.device.Continuity.HasUnknownPast() || !row.visible || in.HasNoClocks() || in.Deletes() || !in.IsUpdate(len(t.readableCells)) {
		return
	}
	if offset := in.Length - row.length; offset > record.Offsets.Get(row.id) && offset <= pushed.MaxClockJump {
		record.SetOffset(row.id, offset)
		record.Owe(row.id)
	}
}

// isEditFromBeforeRemoval reports whether a write looks too old only because of the row's offset. A row is sent at 1,
// removed at 2 and sent again at 3, and then a backup or a copy edits it at 1. The server has never deleted the row, so that
// edit still counts.
func isEditFromBeforeRemoval(record *ledger.Table, a *attempt, offset int64) bool {
	used := record.UsedLengths.Get(a.before.id)
	// If the used length is the edit's own, this is a denied write that has been undone, and it must stay lost.
	return a.before.length == 1 && !a.intent.HasNoClocks() && !a.intent.Deletes() && a.intent.Length <= offset && used > a.intent.Length
}
