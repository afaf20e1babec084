package builtin

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// conclude records what became of each row, in its clock and in the ledger.
func (p *push) recordOutcomes(ctx context.Context, v *tableAccess, record *ledger.Table, attempts []*attempt) error {
	var stamps clockUpdates
	var ghostKeys []string
	var ghostLengths []int64
	for _, a := range attempts {
		switch {
		case a.Refusal != nil:
			p.recordRefusal(v, record, a)
			continue
		case a.plan.op == opNone && a.before.id == 0:
			if a.intent.Deletes() && !a.intent.HasNoClocks() {
				ghostKeys, ghostLengths = append(ghostKeys, a.before.key), append(ghostLengths, a.intent.Length)
			}
			// A backup may still have a row that the device has deleted since.
			if a.intent.Deletes() && a.Waited && a.Fresh && !a.intent.HasNoClocks() || !a.intent.Deletes() && a.before.unknownKeyDeletedAt > 0 {
				record.AddMisspelledKey(a.Key, max(a.intent.Length, a.before.unknownKeyDeletedAt))
			}
			p.count(a, &p.counts.Stale)
		case a.plan.op == opNone:
			p.recordStale(v, record, a)
		default:
			if err := p.recordWrite(v, record, a, &stamps); err != nil {
				return err
			}
		}
		if a.plan.droppedColumn != "" {
			a.Refusal = pushed.Refuse(pgapply.ReasonUnknownColumn, "column %q has been dropped; the rest of the row was taken", a.plan.droppedColumn)
			a.Refusal.Final = true
		}
	}
	if err := p.markSpellingsUsed(ctx, v, record, attempts); err != nil {
		return err
	}
	if stamps.ids != nil {
		p.tx.Queue("SELECT syncgate.stamp_clocks($1, $2, $3, $4, $5)", stamps.ids, stamps.lengths, stamps.writers, stamps.keySpellings, stamps.cells)
	}
	if ghostKeys != nil {
		p.ledger.DeletedUnknownKeys = true
		p.tx.QueueRows("SELECT syncgate.keep_ghosts($1, $2, $3, $4)", []any{p.device.ID, v.ID, ghostKeys, ghostLengths}, func(fields [][]byte) error {
			p.device.Continuity.NoteUnlistedDelete(int8Field(fields[0]))
			return nil
		})
		return p.tx.Flush(ctx)
	}
	return nil
}

// addStray owes the device a tombstone for its spelling of a key. The row may take that spelling later, under another id.
func (p *push) removeMisspelledKey(record *ledger.Table, key payload.Key, length int64) {
	record.AddMisspelledKey(key, length)
	p.noteDeletedSpelling(record, key, (length+1)&^1)
}

// noteDeletedSpelling makes a later row with this key outrank the device's tombstone, whoever inserts it.
func (p *push) noteDeletedSpelling(record *ledger.Table, key payload.Key, length int64) {
	p.device.Continuity.NoteUnlistedDelete(length)
	record.NoteDeletedSpelling(key, length)
}

// noteWritten records that the device has the row as it is now only for as long as it does not go back in time.
// It may have done so already if the write waited, or was made to an earlier length.
func noteWritten(record *ledger.Table, a *attempt, id int64) {
	if record.Pushed.Add(uint64(id)); a.Waited && !a.intent.HasNoClocks() || a.editsEarlierLength {
		record.Owe(id)
	}
}

func (a *attempt) writesTo(col *column) bool {
	return slices.ContainsFunc(col.namesOnDevices, func(name string) bool {
		_, sent := a.intent.Cells[payload.FoldName(name)]
		return sent
	})
}

// deviceLength is the length at which the device has the row, given the server's.
func (a *attempt) deviceLength(record *ledger.Table, row *clock) int64 {
	if a.intent.HasNoClocks() {
		return row.length + record.Offsets.Get(row.id)
	}
	return a.intent.Length
}

// recordRefusal makes a denied update or delete final. An insert that collides with a hidden row is tried again.
func (p *push) recordRefusal(v *tableAccess, record *ledger.Table, a *attempt) {
	r, row := a.Refusal, a.before
	r.ToKeep, r.Linked = new(v.intentToKeep(a.intent, row, a.device)), r.Linked || a.changesSpelling
	for i, id := range row.parentIDs {
		if slices.ContainsFunc(v.parents[i].childColumns, a.writesTo) {
			r.CurrentParents = append(r.CurrentParents, id)
		}
	}
	if row.visible && !a.misspelled && record.Held.CheckedAdd(uint64(row.id)) {
		record.Owed.Add(uint64(row.id))
	}
	if r.Reason != pgapply.ReasonDenied && !r.Final || !row.alive() || a.misspelled {
		return
	}
	id, length := row.id, a.deviceLength(record, &row.clock)
	held := row.visible || record.Held.Contains(uint64(id))
	if r.Final = held || a.intent.Deletes() || length <= record.UsedLengths.Get(id); r.Final {
		r.Undo = func() { resetOnDevice(record, id, length, held) }
	}
}

func (p *push) recordStale(v *tableAccess, record *ledger.Table, a *attempt) {
	p.count(a, &p.counts.Stale)
	if !a.Fresh && !a.intent.Deletes() {
		a.Refusal = pushed.Superseded()
	}
	row, id := a.before, uint64(a.before.id)
	length, held := a.deviceLength(record, &row.clock), record.Held.Contains(id)
	switch {
	case a.misspelled:
		if a.intent.Deletes() {
			p.noteDeletedSpelling(record, a.Key, length)
		} else {
			p.removeMisspelledKey(record, a.Key, length)
		}
	case a.plan.resetsDevice:
		resetOnDevice(record, row.id, length, true)
	case a.intent.Deletes():
		// A repeat may arrive after the device has been sent the row's next life.
		if record.MarkLengthUsed(row.id, length); !row.alive() && length >= row.length+record.Offsets.Get(row.id) {
			if record.DeletedByDevice(row.id, length); held {
				noteWritten(record, a, row.id)
			}
		}
	case !row.alive() && !a.intent.HasNoClocks() && length <= record.UsedLengths.Get(row.id):
		// The row has had its tombstone, but the sender may be a copy that has not.
		p.ledger.RepeatTombstone(v.ID, row.id)
	case !held || !row.alive():
		record.Owe(row.id)
		noteWritten(record, a, row.id)
		if row.alive() {
			p.outrankEarlierTombstone(record, a, row.id, length)
		}
	case p.ledger.CopiesHolding(v.ID, row.id) < len(p.ledger.Copies):
		// That copy may be the sender, and would then never get the row's tombstone.
		noteWritten(record, a, row.id)
	}
}

func (p *push) recordWrite(v *tableAccess, record *ledger.Table, a *attempt, stamps *clockUpdates) error {
	p.landed++
	p.count(a, &p.counts.Applied)
	before, after := a.before, a.after
	// Without a lock, the row may have changed between the merge and the write.
	if a.plan.op == opUpdate && !a.locked || a.plan.op == opDelete && !a.locked && after.length != before.length+1 {
		return pgapply.ErrRestart
	}
	if a.plan.op == opInsert && !after.visible && after.xid != p.xid {
		// A trigger or rounding has given the row another key, under which the next pull brings it.
		p.removeMisspelledKey(record, a.Key, max(a.intent.Length, 1))
		return nil
	}
	changesClock := a.plan.respelled != nil && after.id != before.id
	if changesClock {
		// To the clocks, the new spelling is another row.
		a.plan.newLife, a.plan.length = true, a.intent.Length
	} else if a.oldSpellingDeletedAt > 0 && a.plan.op == opUpdate {
		a.plan = v.asEdit(a.plan, before)
		// The device gets the row back above its own delete, which the new offset makes stale on the server.
		record.SetOffset(before.id, a.oldSpellingDeletedAt+1-before.length)
		resetOnDevice(record, before.id, a.oldSpellingDeletedAt, true)
	}
	// A write lacks the cells that the device has since got from others. If it starts a life that the device has had
	// before, as a repeated change of key or a copy's insert can, those cells could outrank the new row's.
	startsAgain := changesClock || a.plan.op == opInsert && before.id != 0 && len(p.ledger.Copies) > 0
	if startsAgain && !a.intent.HasNoClocks() && len(a.intent.Cells) < len(v.readableCells) {
		a.plan.resetsDevice = true
	}
	c, differs := after.clock, false
	if after.alive() && a.plan.op != opDelete {
		c, differs = v.clockAfterWrite(&a.plan, a.Key, before, after, p.device.ID, p.xid)
	} else if a.plan.op == opDelete && !after.alive() && a.plan.length > c.length {
		c.length, differs = a.plan.length, true
	}
	if differs {
		stamps.add(&c)
	}
	id, length := uint64(c.id), a.deviceLength(record, &c)
	switch known, _ := v.deviceKey(&c); {
	case known != a.Key && !a.intent.HasNoClocks():
		p.removeMisspelledKey(record, a.Key, length)
		record.Owed.Add(id)
	case a.plan.op == opDelete:
		record.DeletedByDevice(c.id, length)
	case !c.alive() || a.plan.resetsDevice:
		resetOnDevice(record, c.id, length, true)
	default:
		if a.intent.HasNoClocks() {
			length, _ = record.LiveLength(c.id, c.length, max(before.unknownKeyDeletedAt, p.unlistedDeleteLength(record, after)))
			a.plan.newLife = a.plan.newLife && length == a.deviceLength(record, &c)
		}
		if a.plan.newLife {
			p.outrankCopies(v, record, a, length)
			record.SetOffset(c.id, length-c.length)
		}
		if record.Held.CheckedAdd(id) {
			if p.outrankEarlierTombstone(record, a, c.id, length); !a.plan.newLife {
				record.Owed.Add(id)
			}
		}
	}
	noteWritten(record, a, c.id)
	return nil
}

// stampList is the arguments of syncgate.stamp_clocks.
type clockUpdates struct {
	ids, lengths, writers []int64
	keySpellings          [][]byte
	cells                 []*string
}

func (s *clockUpdates) add(c *clock) {
	s.ids, s.lengths, s.writers = append(s.ids, c.id), append(s.lengths, c.length), append(s.writers, c.writer)
	s.keySpellings = append(s.keySpellings, append([]byte(nil), c.keySpelling...))
	var cells *string
	if c.cells != nil {
		// Numbers, names and bytes always encode.
		encoded, _ := json.Marshal(c.cells)
		cells = new(string(encoded))
	}
	s.cells = append(s.cells, cells)
}
