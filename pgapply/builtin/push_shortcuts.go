package builtin

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

// On a plain table, one without triggers or the like, a row ends up with just what was written. So if each value is one that
// PostgreSQL stores unchanged, the outcome is known without reading it back. The shortcuts here use that to save round
// trips. None of them changes a result.

// maxDirectUpdates is the number of rows up to which one prepared statement for each is cheaper than one for all.
const maxDirectUpdates = 16

// isPredictable reports whether the row will hold exactly what its plan writes.
func (t *tableAccess) isPredictable(a *attempt) bool {
	if !t.Plain || a.plan.toDefault != nil || a.plan.respelled != nil || a.plan.serverChosen != nil || a.misspelled {
		return false
	}
	return !slices.ContainsFunc(a.plan.writes, func(w cellWrite) bool {
		// A modifier, such as a precision, may round the value.
		return w.column.DeclaredType != w.column.Type.Name || !w.column.Codec.IsCanonical(w.Value)
	})
}

// isPredictableInsert is isPredictable for an insert that leaves no column to its default.
func (t *tableAccess) isPredictableInsert(a *attempt) bool {
	return a.plan.op == opInsert && len(a.plan.writes) == len(t.cells) && t.isPredictable(a)
}

// predict returns the row as reading it back would give it.
func (t *tableAccess) predict(a *attempt, c clock) *storedRow {
	after := &storedRow{clock: c, visible: true, values: make([]payload.Value, len(t.Columns))}
	copy(after.values, a.before.values)
	for _, w := range a.plan.writes {
		after.values[w.column.index] = w.Value
	}
	return after
}

// canUpdateDirectly reports whether the rows are a few simple updates, which can be sent together with the commit.
func (p *push) canUpdateDirectly(t *tableAccess, attempts []*attempt) bool {
	return len(attempts) <= maxDirectUpdates && !p.tx.Careful && !slices.ContainsFunc(attempts, func(a *attempt) bool {
		return a.plan.op != opUpdate || a.plan.newLife || a.Waited || a.IsRetry || !a.locked || a.before.ctid == "" || !t.isPredictable(a)
	})
}

// queueDirectUpdates writes locked rows with prepared statements. The setting tells the capture trigger to leave their
// clocks to the gateway. If an update fails or matches no row, the transaction fails, and is run again without shortcuts.
func (p *push) queueDirectUpdates(t *tableAccess, batches []*batch) {
	p.tx.Queue("SELECT pg_catalog.set_config('syncgate.stamped', $1, true)", fmt.Sprint(t.ID))
	for _, b := range batches {
		sql := t.directUpdateStatement(b.written)
		for i, a := range b.attempts {
			arguments := []any{a.before.ctid}
			for _, text := range b.texts[i][len(t.key):] {
				arguments = append(arguments, text)
			}
			p.tx.Queue(sql, arguments...)
			a.after = t.predict(a, a.before.clock)
		}
	}
	p.queueStillPlain(t)
}

// queueStillPlain follows a write whose outcome was predicted. That write may have waited for a migration which gave the
// table a trigger or a rule, and this fails the transaction if so.
func (p *push) queueStillPlain(t *tableAccess) {
	p.tx.Optimistic = true
	p.tx.Queue(stillPlainSQL, t.OID)
}

// hasSimpleKey reports whether a parsed key is exactly its clock's key, so that clocks can be found without reading the
// table.
func (t *table) hasSimpleKey() bool {
	simple := []uint32{pgtype.TextOID, pgtype.UUIDOID, pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID}
	return t.Plain && len(t.key) == 1 && slices.Contains(simple, t.key[0].Type.OID) && t.key[0].DeclaredType == t.key[0].Type.Name
}

// queueClocks reads the clocks that exist for the attempts' keys. The table must have a simple key.
func (p *push) queueClocks(t *tableAccess, attempts []*attempt, found func(*attempt, clock)) {
	p.tx.QueueRows(t.sql.clocksByKey, keyArguments(attempts), func(fields [][]byte) error {
		a := attempts[int8Field(fields[0])-1]
		c := clock{key: a.keyTexts[0], keySpelling: payload.Key(fields[1])}
		err := c.scan(fields[2:])
		found(a, c)
		return err
	})
}

// skipNewRows speeds up a bulk insert. A key without a clock has no row to lock or read, so it returns only the others.
func (p *push) skipNewRows(ctx context.Context, t *tableAccess, attempts []*attempt) ([]*attempt, error) {
	looksNew := func(a *attempt) bool { return len(a.intent.Cells) >= len(t.cells) }
	if len(attempts) <= maxDirectUpdates || !t.hasSimpleKey() || p.ledger.DeletedUnknownKeys || !looksNew(attempts[0]) {
		return attempts, nil
	}
	for _, a := range attempts {
		a.before = &storedRow{clock: clock{key: a.keyTexts[0]}}
	}
	var existing []*attempt
	p.queueClocks(t, attempts, func(a *attempt, _ clock) { existing = append(existing, a) })
	err := p.tx.Flush(ctx)
	return existing, err
}

// queueReadback reads the written rows. For predictable inserts of every column, it reads only their new clocks.
func (p *push) queueReadback(t *tableAccess, attempts []*attempt) {
	if t.hasSimpleKey() && !p.tx.Careful && !slices.ContainsFunc(attempts, func(a *attempt) bool { return !t.isPredictableInsert(a) }) {
		p.queueClocks(t, attempts, func(a *attempt, c clock) { a.after = t.predict(a, c) })
		p.queueStillPlain(t)
	} else {
		p.queueRead(t, t.sql.rowsAfterWrite, attempts, func(a *attempt, row *storedRow) { a.after = row })
	}
}
