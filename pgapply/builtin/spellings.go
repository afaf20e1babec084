package builtin

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// Keys that differ on a device can be one key in PostgreSQL: "rome" and "Rome" as citext, 1.0 and 1.00, a uuid in either case.
// A device that changes the one into the other sends a delete and an insert. Taken one by one, they would delete the row.

// joinSpellings makes one row of the changes without clocks that name one key, so that they count in the order they came.
func (p *push) joinSpellings(ctx context.Context, v *tableAccess, rows []*pushed.Row) ([]*pushed.Row, error) {
	clockless := slices.DeleteFunc(slices.Clone(rows), func(row *pushed.Row) bool { return row.Waited || !row.IsClockless(p.writes) })
	if len(clockless) < 2 || !v.canRead || !slices.ContainsFunc(clockless, func(row *pushed.Row) bool { return v.hasOtherSpellings(row.Key) }) {
		return rows, nil
	}
	var attempts []*attempt
	for _, row := range clockless {
		// A bad key is refused later, so the row here is a stand-in.
		if texts, refusal := v.parseKey(row.Key); refusal == nil {
			attempts = append(attempts, &attempt{Row: &pushed.Row{}, original: row, keyTexts: texts})
		}
	}
	if err := p.checkKeys(ctx, v, attempts); err != nil {
		return nil, err
	}
	if attempts = slices.DeleteFunc(attempts, func(a *attempt) bool { return a.Refusal != nil }); len(attempts) == 0 {
		return rows, nil
	}
	joined := map[*pushed.Row]bool{}
	p.tx.QueueRows(v.sameKeysStatement(), keyArguments(attempts), func(fields [][]byte) error {
		later, first := attempts[int8Field(fields[0])-1].original, attempts[int8Field(fields[1])-1].original
		first.Join(later)
		joined[later] = true
		return nil
	})
	err := p.tx.Flush(ctx)
	return slices.DeleteFunc(rows, func(row *pushed.Row) bool { return joined[row] }), err
}

// hasOtherSpellings reports whether a key could equal one that is spelled otherwise, and of which this is false.
func (t *table) hasOtherSpellings(key payload.Key) bool {
	values := key.Values()
	// A table with a collation that ignores some differences is not plain.
	if !t.Plain || len(values) != len(t.key) {
		return true
	}
	for i, col := range t.key {
		// Zero has two signs.
		if !col.codec.IsCanonical(values[i]) || values[i].Type() == payload.TypeFloat {
			return true
		}
	}
	return false
}

// mergeRespelled is merge for a write under a spelling that the device did not know the row by. If the push also deletes
// the known spelling, the two are a change of the key, and update the row where it is, so that its children stay.
func (p *push) mergeRespelled(v *tableAccess, record *ledger.Table, a *attempt, s deviceState) plan {
	known, _ := v.deviceKey(&a.before.clock)
	removal := p.deleteOf(v, known)
	if removal == nil {
		return v.merge(a.intent, a.before, s)
	}
	p.respellings[removal], a.changesSpelling = a.Row, true
	in, deletedAt := a.intent, removal.Intent(p.writes).Length
	length := deletedAt - record.OffsetAt(a.before.id, deletedAt)
	if length <= a.before.length {
		// The delete has come before, or has lost to a later life of the row.
		return v.merge(in, a.before, s)
	}
	in.Length = length + 1
	if length == a.before.length+1 {
		a.oldSpellingDeletedAt = deletedAt
	}
	return v.withNewKey(p.sparingUnseenEdits(v.merge(in, a.before, s), a.before), a)
}

// asEdit turns the plan for a row's new life into an edit of the cells that differ. It is for a change between spellings
// that PostgreSQL stores alike, such as a uuid's. The row keeps its clock, so a new life would undo others' offline edits.
func (v *tableAccess) asEdit(newLife plan, row *storedRow) plan {
	edit := plan{op: opUpdate, length: row.length, droppedColumn: newLife.droppedColumn}
	for _, w := range newLife.writes {
		if !v.readable[w.column.index] || w.Value != row.deviceValue(w.column) {
			w.Version, w.raised = max(w.Version, row.version(w.column)+1), true
			edit.writes = append(edit.writes, w)
		}
	}
	return edit
}

// sparingUnseenEdits keeps the cells that others have changed since the device's last pull. A change of key sends every
// cell, and only one above version 1 is known to be an edit.
func (p *push) sparingUnseenEdits(merged plan, row *storedRow) plan {
	if merged.op != opUpdate {
		return merged
	}
	merged.writes = slices.DeleteFunc(merged.writes, func(w cellWrite) bool {
		isUnseen := w.Version <= 1 && row.lacksCell(w.column, p.ledger.Snapshot, p.device.ID)
		if isUnseen {
			merged.serverChosen = append(merged.serverChosen, w)
		}
		return isUnseen
	})
	slices.SortFunc(merged.serverChosen, func(a, b cellWrite) int { return a.column.index - b.column.index })
	return merged
}

// deleteOf returns the push's delete of a key, or nil.
func (p *push) deleteOf(v *tableAccess, key payload.Key) *pushed.Row {
	if p.deletesByKey[v] == nil {
		p.deletesByKey[v] = map[payload.Key]*pushed.Row{}
		for _, row := range p.deletes[v] {
			p.deletesByKey[v][row.Key] = row
		}
	}
	return p.deletesByKey[v][key]
}

// withNewKey makes the plan for a live row also write those columns of the key that the device has spelled anew.
func (t *table) withNewKey(p plan, a *attempt) plan {
	if p.refusal != nil || !a.before.visible {
		return p
	}
	stored := []string{a.before.key}
	if len(t.key) > 1 {
		stored = nil
		codec.ScanArray(a.before.key, func(byte) {}, func(text string, _ bool) { stored = append(stored, text) })
	}
	for i, col := range t.key {
		if stored[i] != a.keyTexts[i] {
			p.op, p.respelled = opUpdate, append(p.respelled, col)
		}
	}
	return p
}

// raiseFloorsOfSpellings is for writes that were merged into a row with another spelling. The device will get a tombstone
// for its own. If that spelling has a clock from earlier, its row must return above the tombstone, and not through a repeat.
func (p *push) markSpellingsUsed(ctx context.Context, v *tableAccess, record *ledger.Table, attempts []*attempt) error {
	var strays []*attempt
	for _, a := range attempts {
		if a.misspelled && a.Refusal == nil && !a.intent.Deletes() && a.plan.respelled == nil {
			strays = append(strays, a)
		}
	}
	if strays == nil {
		return nil
	}
	p.tx.QueueRows(v.clocksBySpellingStatement(), keyArguments(strays), func(fields [][]byte) error {
		a := strays[int8Field(fields[0])-1]
		c := clock{key: string(fields[1]), keySpelling: payload.Key(fields[2]), id: int8Field(fields[3])}
		if known, _ := v.deviceKey(&c); known == a.Key && c.id != a.before.id {
			record.MarkLengthUsed(c.id, a.intent.Length+1)
		}
		return nil
	})
	return p.tx.Flush(ctx)
}

// awaitsRespelling reports whether a delete is one half of a change of key whose other half has not landed.
func (p *push) awaitsRespelling(removal *pushed.Row) bool {
	write := p.respellings[removal]
	return write != nil && write.Refusal != nil && !write.Refusal.Final
}
