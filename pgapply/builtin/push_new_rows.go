package builtin

import (
	"context"
	"fmt"
	"slices"

	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
)

// This is the shortcut for a bulk insert into a plain table. It takes the keys to be new without looking, and adds the clocks
// itself. Nothing then depends on PostgreSQL's answers, so each chunk is decoded and merged while the one before is written.
// If a key has a clock after all, or a row is refused, the transaction fails and is run again without shortcuts.

// newRowsChunk is smaller than chunkRows, because nothing overlaps with the work on the first chunk and the last.
const newRowsChunk = 1000

// insertNewRows writes chunks from the start of rows, for as long as all of their rows suit it. It returns how many it took.
func (p *push) insertNewRows(ctx context.Context, t *tableAccess, rows []*adapter.PushedRow) (taken int, err error) {
	// Under a policy that binds the owner, the trigger has hashes to keep too.
	suits := t.hasSimpleKey() && t.OwnerSeesAll && p.tx.StoresAnyText() && !p.tx.Careful
	mayBeOld := p.writes.Repeat || p.writes.Upgraded && p.hadLedger || p.ledger.DeletedUnknownKeys
	if !suits || mayBeOld || len(rows) <= maxDirectUpdates {
		return 0, nil
	}
	next := p.planNewRows(t, rows)
	if next == nil {
		return 0, nil
	}
	p.tx.QueueRows("SELECT pg_catalog.pg_current_xact_id()", nil, func(fields [][]byte) error {
		p.xid = int8Field(fields[0])
		return nil
	})
	var written []*attempt
	for next != nil {
		if err := p.tx.Flush(ctx); err != nil {
			return taken, err
		}
		p.queueNewRows(t, next)
		p.tx.StartFlush(ctx)
		if err := p.recordOutcomes(ctx, t, written); err != nil {
			return taken, err
		}
		written, taken = next.attempts, taken+len(next.attempts)
		next = p.planNewRows(t, rows[taken:])
	}
	if err := p.tx.Flush(ctx); err != nil {
		return taken, err
	}
	return taken, p.recordOutcomes(ctx, t, written)
}

// planNewRows returns a chunk from the start of rows, or nil unless each of its rows is an insert with a known outcome.
func (p *push) planNewRows(t *tableAccess, rows []*adapter.PushedRow) *batch {
	if len(rows) == 0 || !t.looksNew(p.takeChunk(rows[:1])[0]) {
		return nil
	}
	attempts := p.takeChunk(rows[:min(len(rows), newRowsChunk)])
	for _, a := range attempts {
		texts, refusal := columns.ParseKey(t.key, a.Key)
		if refusal != nil || !t.looksNew(a) {
			return nil
		}
		a.keyTexts, a.before = texts, &storedRow{clock: clock{key: texts[0]}}
	}
	p.planWrites(t, attempts)
	if slices.ContainsFunc(attempts, func(a *attempt) bool { return !t.isPredictableInsert(a) }) {
		return nil
	}
	if batches := t.groupByStatement(attempts); len(batches) == 1 && len(batches[0].attempts) == len(attempts) {
		return batches[0]
	}
	return nil
}

// looksNew reports whether a row is the first life of its key on the device, and has no edits to look up.
func (t *table) looksNew(a *attempt) bool {
	return a.intent.Length == 1 && len(a.intent.Cells) == len(t.cells) && a.intent.Edits == nil && !a.Waited && !a.IsRetry
}

func (p *push) queueNewRows(t *tableAccess, b *batch) {
	arguments, byKey := make([]any, len(b.texts[0])), make(map[string]*attempt, len(b.attempts))
	for i := range arguments {
		arguments[i] = columnOf(b.texts, i)
	}
	for _, a := range b.attempts {
		byKey[a.before.key] = a
	}
	defer p.putSchemaFirst(t)()
	p.tx.Queue("SELECT pg_catalog.set_config('syncgate.stamped', $1, true)", fmt.Sprint(t.ID))
	p.tx.Queue(t.insertNewRowsStatement(b.written), arguments...)
	p.queueStillPlain(t)
	p.tx.QueueRows("SELECT * FROM syncgate.add_clocks($1, $2, $3, $4)", []any{t.ID, t.Generation, p.device.ID, arguments[0]}, func(fields [][]byte) error {
		a := byKey[string(fields[1])]
		a.after = t.predict(a, clock{
			id: int8Field(fields[0]), key: a.before.key, length: 1, xid: p.xid, insertXID: p.xid, writer: p.device.ID, generation: t.Generation,
		})
		return nil
	})
	p.queueAdvanceSequences(t, []*batch{b})
}

// columnOf returns one text of each row, as a parameter. pgx encodes them much faster if none is NULL.
func columnOf(rows [][]*string, i int) any {
	texts := make([]string, len(rows))
	for j, row := range rows {
		if row[i] == nil {
			withNulls := make([]*string, len(rows))
			for j, row := range rows {
				withNulls[j] = row[i]
			}
			return withNulls
		}
		texts[j] = *row[i]
	}
	return texts
}
