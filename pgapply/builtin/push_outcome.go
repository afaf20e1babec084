package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// recordOutcomes records what became of each row, in its clock and in the ledger.
func (p *push) recordOutcomes(ctx context.Context, t *tableAccess, attempts []*attempt) error {
	record := p.ledger.Table(t.ID)
	if p.offline != nil {
		return p.recordOffline(t, record, attempts)
	}
	var clocks clockUpdates
	var unknownKeyDeletes []*attempt
	for _, a := range attempts {
		switch {
		case a.Refusal != nil:
			p.recordRefusal(t, record, a)
			continue
		case a.plan.op != opNone:
			if err := p.recordWrite(t, record, a, &clocks); err != nil {
				return err
			}
		case a.before.id != 0:
			p.recordStale(t, record, a)
		default:
			p.recordUnknownKey(record, a)
			if a.intent.Deletes() && !a.intent.HasNoClocks() {
				unknownKeyDeletes = append(unknownKeyDeletes, a)
			}
		}
		a.refuseDroppedColumn()
	}
	if err := p.markSpellingsUsed(ctx, t, record, attempts); err != nil {
		return err
	}
	clocks.queue(p.tx)
	return p.storeUnknownKeyDeletes(ctx, t, unknownKeyDeletes)
}

// recordWrite is for a row that was inserted, updated or deleted.
func (p *push) recordWrite(t *tableAccess, record *ledger.Table, a *attempt, clocks *clockUpdates) error {
	if err := p.countWrite(a); err != nil {
		return err
	}
	if a.wasInsertedElsewhere(p.xid) {
		p.removeMisspelledKey(record, a.Key, max(a.intent.Length, 1))
		return nil
	}
	hasNewClock := t.adjustForNewSpelling(record, a)
	// A push only has the cells that this device wrote. Say it changes the key "rome" to "Rome" for the second time. The cells
	// that others wrote to the first "Rome" may still be on the device, at versions that beat the new row's. An insert by a
	// copy of the file can do the same. Resetting the row on the device clears them.
	mayReuseLength := hasNewClock || a.plan.op == opInsert && a.before.id != 0 && len(p.ledger.Copies) > 0
	if mayReuseLength && !a.intent.HasNoClocks() && len(a.intent.Cells) < len(t.readableCells) {
		a.plan.resetsDevice = true
	}
	p.recordInLedger(t, record, a, p.correctClock(t, a, clocks))
	return nil
}

// countWrite counts a row that was written. Without a lock, the row may have changed between the merge and the write, and
// then the transaction must start again.
func (p *push) countWrite(a *attempt) error {
	p.landed++
	p.count(a, &p.counts.Applied)
	if !a.locked && (a.plan.op == opUpdate || a.plan.op == opDelete && a.after.length != a.before.length+1) {
		return pgapply.ErrRestart
	}
	return nil
}

// wasInsertedElsewhere reports whether a trigger or rounding has changed the key of an insert, which was made in the
// transaction xid. The next pull brings the row under its new key.
func (a *attempt) wasInsertedElsewhere(xid int64) bool {
	return a.plan.op == opInsert && !a.after.visible && a.after.xid != xid
}

// correctClock returns a written row's clock, and adds it to clocks if the trigger has recorded something else.
func (p *push) correctClock(t *tableAccess, a *attempt, clocks *clockUpdates) *clock {
	c, differs := a.after.clock, false
	if a.plan.op != opDelete && c.alive() {
		c, differs = p.clockAfterWrite(t, a)
	} else if a.plan.op == opDelete && !c.alive() && a.plan.length > c.length {
		c.length, differs = a.plan.length, true
	}
	if differs {
		clocks.add(&c)
	}
	return &c
}

// refuseDroppedColumn reports the value for a column that the table no longer has. The rest of the row has been merged.
func (a *attempt) refuseDroppedColumn() {
	if a.plan.droppedColumn != "" {
		a.Refusal = pushed.Refuse(pgapply.ReasonUnknownColumn, "column %q has been dropped; the rest of the row was taken", a.plan.droppedColumn)
		a.Refusal.Final = true
	}
}

// recordInLedger notes what the device has of a row that it has written, and what it still needs. c is the row's new clock.
func (p *push) recordInLedger(t *tableAccess, record *ledger.Table, a *attempt, c *clock) {
	length := a.deviceLength(record, c)
	switch known, _ := t.deviceKey(c); {
	case known != a.Key && !a.intent.HasNoClocks():
		// The device must trade its spelling of the key for the one that all devices have.
		p.removeMisspelledKey(record, a.Key, length)
		record.Owed.Add(uint64(c.id))
	case a.plan.op == opDelete:
		record.DeletedByDevice(c.id, length)
	case !c.alive() || a.plan.resetsDevice:
		// The row is not alive if a trigger has deleted it again.
		record.ResetOnDevice(c.id, length)
	default:
		if a.intent.HasNoClocks() {
			// A write without clocks names no length, so the caller counts as having the one that a pull would give it. If it
			// deleted this key at 4 earlier, that is 5, although the server has the row at 1. The row is then owed, and the next
			// pull sets the offset.
			length, _ = record.LiveLength(c.id, c.length, max(a.before.unknownKeyDeletedAt, p.unlistedDeleteLength(record, a.after)))
			a.plan.newLife = a.plan.newLife && length == a.deviceLength(record, c)
		}
		if a.plan.newLife {
			p.sendAboveCopies(t, record, a, length)
			record.SetOffset(c.id, length-c.length)
		}
		if wasNotHeld := record.Held.CheckedAdd(uint64(c.id)); wasNotHeld {
			p.sendAboveEarlierTombstone(record, a, c.id, length)
			if !a.plan.newLife {
				// The device has written some cells of a row that it was never sent.
				record.Owed.Add(uint64(c.id))
			}
		}
	}
	notePushed(record, a, c.id)
}

// recordStale is for a row that has a clock, and whose change has lost or changes nothing.
func (p *push) recordStale(t *tableAccess, record *ledger.Table, a *attempt) {
	p.count(a, &p.counts.Stale)
	if !a.Fresh && !a.intent.Deletes() {
		a.Refusal = pushed.Superseded()
	}
	row := a.before
	length, held := a.deviceLength(record, &row.clock), record.Held.Contains(uint64(row.id))
	switch {
	case a.misspelled && a.intent.Deletes():
		p.noteDeletedSpelling(record, a.Key, length)
	case a.misspelled:
		p.removeMisspelledKey(record, a.Key, length)
	case a.plan.resetsDevice:
		record.ResetOnDevice(row.id, length)
	case a.intent.Deletes():
		record.MarkLengthUsed(row.id, length)
		// An old delete may be repeated after the device has been sent the row's next life. It still holds that one.
		if !row.alive() && length >= row.length+record.Offsets.Get(row.id) {
			record.DeletedByDevice(row.id, length)
			if held {
				notePushed(record, a, row.id)
			}
		}
	case !row.alive() && !a.intent.HasNoClocks() && length <= record.UsedLengths.Get(row.id):
		// The tombstone has been sent, but this push may be from a copy of the file that has not had it.
		p.ledger.RepeatTombstone(t.ID, row.id)
	case !held || !row.alive():
		// The push shows that the device has this row. It needs the server's version, or the tombstone.
		record.Owe(row.id)
		notePushed(record, a, row.id)
		if row.alive() {
			p.sendAboveEarlierTombstone(record, a, row.id, length)
		}
	case p.ledger.CopiesHolding(t.ID, row.id) < len(p.ledger.Copies):
		// The sender may be a copy whose ledger does not hold the row. That copy would never get its tombstone.
		notePushed(record, a, row.id)
	}
}

// recordUnknownKey is for a stale change to a key that has no clock, because the server never had such a row.
func (p *push) recordUnknownKey(record *ledger.Table, a *attempt) {
	p.count(a, &p.counts.Stale)
	// In both cases a backup of the device may still have the row, so the key gets a tombstone.
	cancelsWaitingRow := a.intent.Deletes() && a.Waited && a.Fresh && !a.intent.HasNoClocks()
	writesDeletedKey := !a.intent.Deletes() && a.before.unknownKeyDeletedAt > 0
	if cancelsWaitingRow || writesDeletedKey {
		record.AddMisspelledKey(a.Key, max(a.intent.Length, a.before.unknownKeyDeletedAt))
	}
}

// storeUnknownKeyDeletes remembers keys that the device has inserted and deleted again while offline. It now has a
// tombstone at length 2, so if someone else later inserts that key, this device must be sent the row at 3.
//
// They are kept for each device, in syncgate.ghosts. A shared clock would let anyone delete keys that are not theirs.
func (p *push) storeUnknownKeyDeletes(ctx context.Context, t *tableAccess, deletes []*attempt) error {
	if deletes == nil {
		return nil
	}
	keys, lengths := make([]string, len(deletes)), make([]int64, len(deletes))
	for i, a := range deletes {
		keys[i], lengths[i] = a.before.key, a.intent.Length
	}
	p.ledger.DeletedUnknownKeys = true
	p.tx.QueueRows("SELECT syncgate.keep_ghosts($1, $2, $3, $4)", []any{p.device.ID, t.ID, keys, lengths}, func(fields [][]byte) error {
		// It returns the highest length among the keys that it had no room for.
		p.device.Continuity.NoteUnlistedDelete(int8Field(fields[0]))
		return nil
	})
	return p.tx.Flush(ctx)
}

// notePushed records that the device has a row because it has pushed it. A backup from before the push would not.
// The row is owed at once if the write is old, since the device may have been restored since then.
func notePushed(record *ledger.Table, a *attempt, id int64) {
	record.Pushed.Add(uint64(id))
	if a.Waited && !a.intent.HasNoClocks() || a.editsEarlierLength {
		record.Owe(id)
	}
}

// deviceLength returns the length at which the device has the row, given the server's clock.
func (a *attempt) deviceLength(record *ledger.Table, row *clock) int64 {
	if a.intent.HasNoClocks() {
		return row.length + record.Offsets.Get(row.id)
	}
	return a.intent.Length
}
