package builtin

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
)

// Keys that differ on a device can be one key in PostgreSQL: "rome" and "Rome" as citext, 1.0 and 1.00 as numeric, or a uuid
// in either case. We call them spellings of one key.
//
// A device that changes "rome" to "Rome" pushes an insert and a delete. Applied one by one, the insert would be merged into
// the existing row, and the delete would then remove it. So the two are recognised, and become one update.

// joinSpellings merges the rows without clocks whose keys PostgreSQL finds equal. Such changes count in the order in which
// they came, which sorting the push by key would lose.
func (p *push) joinSpellings(ctx context.Context, t *tableAccess, rows []*adapter.PushedRow) ([]*adapter.PushedRow, error) {
	clockless := slices.DeleteFunc(slices.Clone(rows), func(row *adapter.PushedRow) bool { return row.Waited || !row.EndsWithoutClocks() })
	if len(clockless) < 2 || !t.canRead || !slices.ContainsFunc(clockless, func(row *adapter.PushedRow) bool { return t.isUnusualSpelling(row.Key) }) {
		return rows, nil
	}
	// A bad key is refused later, in its chunk. Here it is only left out, so the checks get stand-ins for the rows.
	attempts, rowOf := make([]*attempt, len(clockless)), map[*attempt]*adapter.PushedRow{}
	for i, row := range clockless {
		attempts[i] = &attempt{PushedRow: &adapter.PushedRow{Key: row.Key}}
		rowOf[attempts[i]] = row
	}
	if err := p.parseKeys(ctx, t, attempts); err != nil {
		return nil, err
	}
	if attempts = withoutRefused(attempts); len(attempts) == 0 {
		return rows, nil
	}
	joined := map[*adapter.PushedRow]bool{}
	p.tx.QueueRows(t.sameKeysStatement(), keyArguments(attempts), func(fields [][]byte) error {
		later, first := rowOf[attempts[int8Field(fields[0])-1]], rowOf[attempts[int8Field(fields[1])-1]]
		first.Join(later)
		joined[later] = true
		return nil
	})
	err := p.tx.Flush(ctx)
	return slices.DeleteFunc(rows, func(row *adapter.PushedRow) bool { return joined[row] }), err
}

// isUnusualSpelling reports whether a key may be spelled in another way than PostgreSQL would store it. Two different keys
// can only be equal if this holds for one of them, so most pushes need not ask the database.
func (t *table) isUnusualSpelling(key payload.Key) bool {
	values := key.Values()
	// Plain also rules out a collation that ignores case or accents.
	if !t.Plain || len(values) != len(t.key) {
		return true
	}
	for i, col := range t.key {
		// A float is never safe, because 0.0 equals -0.0.
		if !col.Codec.IsCanonical(values[i]) || values[i].Type() == payload.TypeFloat {
			return true
		}
	}
	return false
}

// mergeMisspelled is merge for a write under another spelling than the one that devices know the row by. If the push also
// deletes the known spelling, the two are a change of key. The row is then updated in place, so that its children stay.
func (p *push) mergeMisspelled(t *tableAccess, record *ledger.Table, a *attempt) plan {
	known, _ := t.deviceKey(&a.before.clock)
	removal := p.deleteOf(t, known)
	if removal == nil {
		return t.merge(a.intent, a.before, a.device)
	}
	p.newSpellings[removal], a.changesSpelling = a.PushedRow, true
	in, deletedAt := a.intent, removal.Intent().Length
	length := deletedAt - record.OffsetAt(a.before.id, deletedAt)
	if length <= a.before.length {
		// The delete was applied before, or someone has inserted the row again since. What is left is an ordinary write.
		return t.merge(in, a.before, a.device)
	}
	in.Length = length + 1
	if length == a.before.length+1 {
		a.oldSpellingDeletedAt = deletedAt
	}
	return t.withNewKey(p.sparingUnseenEdits(t.merge(in, a.before, a.device), a.before), a)
}

// adjustForNewSpelling corrects the plan of a change of key, once the row has been read back. It reports whether the row
// now has another clock.
func (t *tableAccess) adjustForNewSpelling(record *ledger.Table, a *attempt) (hasNewClock bool) {
	before := a.before
	if a.plan.respelled != nil && a.after.id != before.id {
		// Clocks go by the key's stored text, so to them "Rome" is a new row and "rome" a deleted one.
		a.plan.newLife, a.plan.length = true, a.intent.Length
		return true
	}
	if deletedAt := a.oldSpellingDeletedAt; deletedAt > 0 && a.plan.op == opUpdate {
		a.plan = t.asEdit(a.plan, before)
		// The device gets the row back above its own delete. With the new offset, that delete loses on the server.
		record.SetOffset(before.id, deletedAt+1-before.length)
		record.ResetOnDevice(before.id, deletedAt)
	}
	return false
}

// asEdit turns the plan for a new life into an edit of the cells that differ. It is for a change between spellings that
// PostgreSQL stores alike, such as a uuid's case. To other devices the row is unchanged, and a new life would undo their
// offline edits.
func (t *tableAccess) asEdit(newLife plan, row *storedRow) plan {
	edit := plan{op: opUpdate, length: row.length, droppedColumn: newLife.droppedColumn}
	for _, w := range newLife.writes {
		if !t.readable[w.column.index] || w.Value != row.deviceValue(w.column) {
			w.Version, w.raised = max(w.Version, row.version(w.column)+1), true
			edit.writes = append(edit.writes, w)
		}
	}
	return edit
}

// sparingUnseenEdits keeps the cells that others have changed since the device's last pull. A change of key pushes every
// cell of the row, edited or not, and only one above version 1 is known to be an edit.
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
func (p *push) deleteOf(t *tableAccess, key payload.Key) *adapter.PushedRow {
	if p.deletesByKey[t] == nil {
		p.deletesByKey[t] = map[payload.Key]*adapter.PushedRow{}
		for _, row := range p.deletes[t] {
			p.deletesByKey[t][row.Key] = row
		}
	}
	return p.deletesByKey[t][key]
}

// withNewKey makes the plan for a live row also write those columns of the key that the device spells differently.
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

// markSpellingsUsed is for writes to "rome" that were merged into "Rome", after which the device gets a tombstone for
// "rome". If the row was once called "rome", that spelling still has a clock. Its length is marked as used, so that the row
// reaches the device above the tombstone if it is ever changed back.
func (p *push) markSpellingsUsed(ctx context.Context, t *tableAccess, record *ledger.Table, attempts []*attempt) error {
	var misspelled []*attempt
	for _, a := range attempts {
		if a.misspelled && a.Refusal == nil && !a.intent.Deletes() && a.plan.respelled == nil {
			misspelled = append(misspelled, a)
		}
	}
	if misspelled == nil {
		return nil
	}
	p.tx.QueueRows(t.clocksBySpellingStatement(), keyArguments(misspelled), func(fields [][]byte) error {
		a := misspelled[int8Field(fields[0])-1]
		c := clock{key: string(fields[1]), keySpelling: payload.Key(fields[2]), id: int8Field(fields[3])}
		if known, _ := t.deviceKey(&c); known == a.Key && c.id != a.before.id {
			record.MarkLengthUsed(c.id, a.intent.Length+1)
		}
		return nil
	})
	return p.tx.Flush(ctx)
}

// awaitsNewSpelling reports whether a delete is one half of a change of key whose other half is refused and waits.
func (p *push) awaitsNewSpelling(removal *adapter.PushedRow) bool {
	write := p.newSpellings[removal]
	return write != nil && write.Refusal != nil && !write.Refusal.Final
}

// removeMisspelledKey owes the device a tombstone for its own spelling of a key, which it holds at this length.
func (p *push) removeMisspelledKey(record *ledger.Table, key payload.Key, length int64) {
	record.AddMisspelledKey(key, length)
	p.noteDeletedSpelling(record, key, ledger.DeletedAtOrAbove(length))
}

// noteDeletedSpelling records that the device has a tombstone for a spelling that has no clock. If a row gets that
// spelling later, whoever inserts it, it must reach this device above the tombstone.
func (p *push) noteDeletedSpelling(record *ledger.Table, key payload.Key, length int64) {
	p.device.Continuity.NoteUnlistedDelete(length)
	record.NoteDeletedSpelling(key, length)
}
