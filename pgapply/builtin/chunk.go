package builtin

import (
	"context"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// attempt is one try at one row.
type attempt struct {
	*pushed.Row
	// original is set where Row only stands in for it.
	original *pushed.Row
	intent   pushed.Intent
	keyTexts []string
	locked   bool
	// before is the row as it was merged with, and after as it was read back.
	before, after *storedRow
	// stray marks a row that the device has under another spelling of its key.
	misspelled bool
	// respells marks a stray whose known spelling the push deletes.
	changesSpelling bool
	// deletedAt is the length of that delete, if it ends the life that the row has on the server. Otherwise it is zero.
	oldSpellingDeletedAt int64
	// isBehind marks an edit that the device made to an earlier length of the row than it has been sent.
	editsEarlierLength bool
	device             deviceState
	plan               plan
}

// writeChunk locks, merges and writes rows from the start of the list, and returns how many it took.
func (p *push) writeChunk(ctx context.Context, v *tableAccess, rows []*pushed.Row) (taken int, err error) {
	var attempts []*attempt
	for bytes := 0; taken < len(rows) && taken < chunkRows && bytes < chunkBytes; taken++ {
		a := &attempt{Row: rows[taken], intent: rows[taken].Intent(p.writes)}
		for _, cell := range a.intent.Cells {
			bytes += len(cell.Value.Data())
		}
		a.Tries++
		if a.keyTexts, a.Refusal = v.parseKey(a.Key); a.Refusal == nil {
			attempts = append(attempts, a)
		} else {
			p.refuseKey(a)
		}
	}
	if attempts, err = p.withValidKeys(ctx, v, attempts); err != nil {
		return taken, err
	}
	if attempts, err = p.withReadableRows(ctx, v, attempts); err != nil {
		return taken, err
	}
	// Two spellings of one key must take turns, so that the second is merged with what the first has written.
	for len(attempts) > 0 && err == nil {
		attempts, err = p.writeDistinct(ctx, v, attempts)
	}
	return taken, err
}

// refuseKey lets the delete of an impossible key pass: there is no such row, and it cancels the refused insert.
func (p *push) refuseKey(a *attempt) {
	if a.intent.Deletes() {
		a.Refusal = nil
		p.count(a, &p.counts.Stale)
	}
}

func (p *push) count(a *attempt, counter *int) {
	if a.Fresh {
		*counter++
	}
}

func (t *table) parseKey(key payload.Key) ([]string, *pushed.Refusal) {
	values := key.Values()
	if len(values) != len(t.key) {
		return nil, pushed.WrongKeyLength(len(values), len(t.key))
	}
	texts := make([]string, len(values))
	for i, col := range t.key {
		if values[i].IsNull() {
			return nil, pushed.InvalidValue(col.Name, col.DeclaredType, "a key cannot be NULL")
		}
		var err error
		if texts[i], err = col.codec.Parse(values[i]); err != nil {
			return nil, pushed.InvalidValue(col.Name, col.DeclaredType, err.Error())
		}
	}
	return texts, nil
}

func (p *push) writeDistinct(ctx context.Context, v *tableAccess, attempts []*attempt) (later []*attempt, err error) {
	if err := p.lockAndRead(ctx, v, attempts); err != nil {
		return nil, err
	}
	record := p.ledger.Table(v.ID)
	if record.Held.IsEmpty() {
		// All that the device holds of this table will have been written in its present shape.
		record.ShapeDigest, record.Generation = v.shapeDigest, v.Generation
	}
	seen := make(map[string]bool, len(attempts))
	var current []*attempt
	hasRoom := record.HasRoomForMisspelledKeys()
	for _, a := range attempts {
		if seen[a.before.key] {
			later = append(later, a)
			continue
		}
		seen[a.before.key], current = true, append(current, a)
		if p.decide(v, record, a); !hasRoom && !a.intent.HasNoClocks() && !a.intent.Deletes() {
			a.plan, a.Refusal = plan{}, pushed.Refuse(pgapply.ReasonConstraint, "too many of this device's keys are spelled otherwise on the server; pull first")
			a.Refusal.Linked = a.changesSpelling
		}
	}
	p.holdBackDeletes(current)
	writing := slices.DeleteFunc(slices.Clone(current), func(a *attempt) bool { return a.plan.op == opNone })
	if err := p.write(ctx, v, writing); err != nil {
		return nil, err
	}
	return later, p.recordOutcomes(ctx, v, record, current)
}

func (p *push) lockAndRead(ctx context.Context, v *tableAccess, attempts []*attempt) error {
	attempts, err := p.findNewRows(ctx, v, attempts)
	if err != nil || len(attempts) == 0 {
		return err
	}
	missed, err := p.tryLockAndRead(ctx, v, attempts)
	if len(missed) > 0 && v.method(v.KeyLookup) != byIndex {
		// A row that was updated while we waited for it has left its place. PostgreSQL has locked it but not returned it.
		_, err = p.tryLockAndRead(ctx, v, missed)
	}
	return err
}

// tryLockAndRead returns the rows that are visible and were not locked.
func (p *push) tryLockAndRead(ctx context.Context, v *tableAccess, attempts []*attempt) (missed []*attempt, err error) {
	locked := make(map[string]bool, len(attempts))
	if v.canLock {
		p.tx.QueueRows(v.sql.lockRows, keyArguments(attempts), func(fields [][]byte) error {
			locked[string(fields[0])], p.xid = true, int8Field(fields[1])
			return nil
		})
	}
	// A statement of its own, whose snapshot shows what the holders of those locks have committed.
	p.queueRead(v, v.sql.rowsByKey, attempts, func(a *attempt, row *storedRow) {
		if a.before, a.locked = row, locked[row.key]; v.canLock && row.visible && !a.locked {
			missed = append(missed, a)
		}
	})
	if err := p.tx.Flush(ctx); err != nil {
		return nil, err
	}
	return missed, nil
}

// holdBackDeletes refuses the deletes of occupied rows, which in turn keep their own parents occupied.
func (p *push) holdBackDeletes(attempts []*attempt) {
	for again := len(p.parentsInUse) > 0; again; {
		again = false
		for _, a := range attempts {
			final, occupied := p.parentsInUse[a.before.id]
			if a.plan.op != opDelete || !occupied {
				continue
			}
			a.plan, a.Refusal = plan{}, pushed.ParentInUse()
			a.Refusal.Final, again = final, true
			p.markInUse(a.before.parentIDs, final)
		}
	}
}

func (p *push) markInUse(parents []int64, final bool) {
	for _, id := range parents {
		p.parentsInUse[id] = p.parentsInUse[id] || final
	}
}

func keyArguments(attempts []*attempt) []any {
	arguments := make([]any, len(attempts[0].keyTexts))
	for i := range arguments {
		texts := make([]string, len(attempts))
		for j, a := range attempts {
			texts[j] = a.keyTexts[i]
		}
		arguments[i] = texts
	}
	return arguments
}

func (p *push) queueRead(v *tableAccess, sql string, attempts []*attempt, keep func(*attempt, *storedRow)) {
	p.tx.QueueRows(sql, append(keyArguments(attempts), p.deviceWithUnknownKeys()), func(fields [][]byte) error {
		row, err := v.scanRow(fields[2:])
		row.ctid = string(fields[1])
		keep(attempts[int8Field(fields[0])-1], row)
		return err
	})
}

func (p *push) decide(v *tableAccess, record *ledger.Table, a *attempt) {
	s := deviceState{id: p.device.ID, usedLength: a.before.unknownKeyDeletedAt, generation: record.Generation, repeat: p.writes.Repeat}
	// A device that is new to the server may be an old one whose ledger is gone, and an update shows that it is.
	s.ledgerIsComplete = !p.device.LedgerLost && (p.hadLedger || !a.intent.IsUpdate(len(v.readableCells)))
	if id := a.before.id; id != 0 {
		known, _ := v.deviceKey(&a.before.clock)
		if a.misspelled = known != a.Key && !a.intent.HasNoClocks(); !a.misspelled {
			p.learnOffset(v, record, a)
			s.held, s.offset, s.usedLength = record.Held.Contains(uint64(id)), record.OffsetAt(id, a.intent.Length), max(s.usedLength, record.UsedLengths.Get(id))
			if (a.intent.HasNoClocks() || a.intent.Length > s.usedLength) && record.RepeatedTombstones.CheckedRemove(uint64(id)) {
				// The write is from after the tombstone that was to be sent again.
				s.held = false
			}
		}
	}
	s.backfills = s.held && !a.Waited && p.writes.Fresh.SchemaHash != 0 && (p.writes.Upgraded || p.writes.Repeat)
	if id := uint64(a.before.id); s.backfills && !p.behind[v.ID].Contains(id) && record.Generation == v.Generation {
		s.since = p.ledger.Snapshot
	}
	if a.editsEarlierLength = isEditFromBeforeRemoval(record, a, s.offset); a.editsEarlierLength {
		s.offset = a.intent.Length - 1
	}
	a.plan = p.choosePlan(v, record, a, s)
	a.device, a.Refusal = s, a.plan.refusal
}

func (p *push) choosePlan(v *tableAccess, record *ledger.Table, a *attempt, s deviceState) plan {
	if a.intent.Deletes() {
		switch {
		case p.awaitsRespelling(a.Row):
			return plan{refusal: pushed.AwaitsNewSpelling()}
		case a.misspelled:
			return plan{}
		case p.isOldDelete(record, a):
			return plan{resetsDevice: a.before.visible}
		}
		return v.merge(a.intent, a.before, s)
	}
	if screened, isRevival := p.planForDeletedRow(v, a); isRevival {
		return screened
	}
	switch {
	case a.misspelled:
		return p.mergeRespelled(v, record, a, s)
	case p.reusesUnknownKey(v, a):
		s.usedLength = record.UsedLengths.Get(a.before.id)
		merged := v.merge(a.intent, a.before, s)
		// At its own length, the row's next delete would be taken for the old one.
		merged.resetsDevice = merged.op == opInsert
		return merged
	case a.intent.Replaces:
		return v.withNewKey(v.merge(a.intent, a.before, s), a)
	}
	return v.merge(a.intent, a.before, s)
}
