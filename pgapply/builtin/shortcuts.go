package builtin

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

// On a plain table nothing but the write itself changes a row. So if each value is one that PostgreSQL keeps as it is,
// the outcome is known without reading it back. The shortcuts here build on that, and change no result.

// maxDirectUpdates is where a statement for each row stops being cheaper than one for all.
const maxDirectUpdates = 16

func (v *tableAccess) isPredictable(a *attempt) bool {
	if !v.Plain || a.plan.toDefault != nil || a.plan.respelled != nil || a.plan.serverChosen != nil || a.misspelled {
		return false
	}
	return !slices.ContainsFunc(a.plan.writes, func(w cellWrite) bool {
		// A modifier, such as a precision, may round the value.
		return w.column.DeclaredType != w.column.Type.Name || !w.column.codec.IsCanonical(w.Value)
	})
}

// predict returns the row as it will be after its plan.
func (v *tableAccess) predict(a *attempt, c clock) *storedRow {
	after := &storedRow{clock: c, visible: true, values: make([]payload.Value, len(v.Columns))}
	copy(after.values, a.before.values)
	for _, w := range a.plan.writes {
		after.values[w.column.index] = w.Value
	}
	return after
}

// canUpdateDirectly reports whether the rows can be written without waiting to hear how that went.
func (p *push) canUpdateDirectly(v *tableAccess, attempts []*attempt) bool {
	return len(attempts) <= maxDirectUpdates && !p.tx.Careful && !slices.ContainsFunc(attempts, func(a *attempt) bool {
		return a.plan.op != opUpdate || a.plan.newLife || a.Waited || a.Tries > 1 || !a.locked || a.before.ctid == "" || !v.isPredictable(a)
	})
}

// queueDirectUpdates writes locked rows by prepared statements, and tells the capture trigger that we stamp them ourselves.
// If one fails or matches nothing, so does the transaction, and it is run again the careful way.
func (p *push) queueDirectUpdates(v *tableAccess, batches []*batch) {
	p.tx.Queue("SELECT pg_catalog.set_config('syncgate.stamped', $1, true)", fmt.Sprint(v.ID))
	for _, b := range batches {
		sql := v.directUpdateStatement(b.written)
		for i, a := range b.attempts {
			arguments := []any{a.before.ctid}
			for _, text := range b.texts[i][len(v.key):] {
				arguments = append(arguments, text)
			}
			p.tx.Queue(sql, arguments...)
			a.after = v.predict(a, a.before.clock)
		}
	}
	p.queueStillPlain(v)
}

// queueStillPlain follows a predicted write. It fails the transaction if that write had waited for a migration
// which gave the table a trigger or a rule.
func (p *push) queueStillPlain(v *tableAccess) {
	p.tx.Optimistic = true
	p.tx.Queue(stillPlainSQL, v.OID)
}

// hasBareKey reports whether a key's text is its clock's key, so that a clock can be found without the table.
func (t *table) hasSimpleKey() bool {
	bare := []uint32{pgtype.TextOID, pgtype.UUIDOID, pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID}
	return t.Plain && len(t.key) == 1 && slices.Contains(bare, t.key[0].Type.OID) && t.key[0].DeclaredType == t.key[0].Type.Name
}

// queueClocks reads the clocks that exist for some bare keys.
func (p *push) queueClocks(v *tableAccess, attempts []*attempt, found func(*attempt, clock)) {
	p.tx.QueueRows(v.sql.clocksByKey, keyArguments(attempts), func(fields [][]byte) error {
		a := attempts[int8Field(fields[0])-1]
		c := clock{key: a.keyTexts[0], keySpelling: payload.Key(fields[1])}
		err := c.scan(fields[2:])
		found(a, c)
		return err
	})
}

// findNewRows saves locking and reading rows that have no clock, and so do not exist. It returns the others.
func (p *push) findNewRows(ctx context.Context, v *tableAccess, attempts []*attempt) ([]*attempt, error) {
	looksNew := func(a *attempt) bool { return len(a.intent.Cells) >= len(v.cells) }
	if len(attempts) <= maxDirectUpdates || !v.hasSimpleKey() || p.ledger.DeletedUnknownKeys || !looksNew(attempts[0]) {
		return attempts, nil
	}
	for _, a := range attempts {
		a.before = &storedRow{clock: clock{key: a.keyTexts[0]}}
	}
	var existing []*attempt
	p.queueClocks(v, attempts, func(a *attempt, _ clock) { existing = append(existing, a) })
	err := p.tx.Flush(ctx)
	return existing, err
}

// queueReadback reads the written rows, or only the clocks of new rows whose every value is known.
func (p *push) queueReadback(v *tableAccess, attempts []*attempt) {
	if v.hasSimpleKey() && !p.tx.Careful && !slices.ContainsFunc(attempts, func(a *attempt) bool {
		return a.plan.op != opInsert || len(a.plan.writes) < len(v.cells) || !v.isPredictable(a)
	}) {
		p.queueClocks(v, attempts, func(a *attempt, c clock) { a.after = v.predict(a, c) })
		p.queueStillPlain(v)
	} else {
		p.queueRead(v, v.sql.rowsAfterWrite, attempts, func(a *attempt, row *storedRow) { a.after = row })
	}
}
