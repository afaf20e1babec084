package builtin

import (
	"context"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// batch is rows that one statement can write: they have the same operation and the same columns.
type batch struct {
	op                 operation
	written, toDefault []*column
	attempts           []*attempt
	// texts has each row's key and then its cells, with nil for NULL. An update or a delete adds the row's ctid and clock key.
	texts [][]*string
}

// writeAndReadBack carries out the plans under the caller's role. It sets each attempt's after, or its Refusal.
func (p *push) writeAndReadBack(ctx context.Context, t *tableAccess, attempts []*attempt) error {
	attempts = slices.DeleteFunc(slices.Clone(attempts), func(a *attempt) bool { return a.plan.op == opNone })
	batches := t.groupByStatement(attempts)
	if batches == nil {
		return nil
	}
	defer p.putSchemaFirst(t)()
	defer p.queueAdvanceSequences(t, batches)
	if p.canUpdateDirectly(t, attempts) {
		p.queueDirectUpdates(t, batches)
		return nil
	}
	var badValues []batchFailure
	p.queueWrites(t, batches, len(attempts) == 1 && attempts[0].locked, func(f batchFailure) {
		f.attempts[f.Row].Refusal = f.Refusal()
		if f.IsAboutValue() {
			badValues = append(badValues, f)
		}
	})
	p.queueReadback(t, attempts)
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	return p.findBadColumns(ctx, t, badValues)
}

// putSchemaFirst has a table's triggers and defaults look in its own schema first, as under PostgREST.
func (p *push) putSchemaFirst(t *tableAccess) (undo func()) {
	if len(p.catalogue.schemas) <= 1 {
		return func() {}
	}
	p.tx.Queue(schemaFirstSQL, t.Schema)
	return func() { p.tx.Queue(schemaFirstSQL, nil) }
}

// batchFailure is a row of a batch that PostgreSQL has refused.
type batchFailure struct {
	*batch
	pushed.Failure
}

// queueWrites writes each batch with one statement. onlyWrite says that there is just one row, and that it is locked.
func (p *push) queueWrites(t *tableAccess, batches []*batch, onlyWrite bool, failed func(batchFailure)) {
	// With this setting the capture trigger credits inserts to the device, which saves correcting their clocks afterwards.
	p.tx.QueueRows("SELECT pg_catalog.pg_current_xact_id(), pg_catalog.set_config('syncgate.writer', $1, true)",
		[]any{strconv.FormatInt(p.device.ID, 10)}, func(fields [][]byte) error {
			p.xid = int8Field(fields[0])
			return nil
		})
	for _, b := range batches {
		if b.op != opInsert {
			for i, a := range b.attempts {
				b.texts[i] = append(b.texts[i], &a.before.ctid, &a.before.key)
			}
		}
		checkRead := ""
		if p.tx.ChecksReads && b.op != opDelete && t.canRead {
			checkRead = t.checkRowsStatement(false)
		}
		statement := t.writeStatement(b.op, b.written, b.toDefault, onlyWrite)
		pushed.QueueApplyAndRead(p.tx, statement, checkRead, b.texts, func(f pushed.Failure) { failed(batchFailure{b, f}) })
	}
}

// findBadColumns names the column in each refusal for a bad value. PostgreSQL does not say which it was, so each value is
// tried alone. They are tried from the last to the first, so that the first bad one is reported.
func (p *push) findBadColumns(ctx context.Context, t *tableAccess, failures []batchFailure) error {
	for _, failure := range failures {
		a, texts := failure.attempts[failure.Row], failure.texts[failure.Row]
		for i, col := range slices.Backward(slices.Concat(t.key, failure.written)) {
			pushed.QueueApply(p.tx, col.valueCheckStatement(), [][]*string{{texts[i]}}, func(f pushed.Failure) {
				if f.IsAboutValue() {
					a.Refusal = col.Invalid(f.ValueFault())
				}
			})
		}
	}
	return p.tx.Flush(ctx)
}

// groupByStatement puts the rows in batches. It refuses those with a value that does not fit its column's type.
func (t *tableAccess) groupByStatement(attempts []*attempt) (batches []*batch) {
	byShape := map[string]*batch{}
	var shape []byte
	for _, a := range attempts {
		texts, refused := a.texts()
		if a.Refusal = refused; refused != nil {
			continue
		}
		shape = append(shape[:0], byte(a.plan.op), byte(min(len(a.plan.toDefault), 1)))
		for _, w := range a.plan.writes {
			shape = binary.AppendUvarint(shape, uint64(w.column.index))
		}
		for _, col := range a.plan.respelled {
			shape = binary.AppendUvarint(shape, uint64(col.index))
			texts = append(texts, texts[slices.Index(t.key, col)])
		}
		b := byShape[string(shape)]
		if b == nil || !slices.Equal(b.toDefault, a.plan.toDefault) {
			b = &batch{op: a.plan.op, toDefault: a.plan.toDefault}
			for _, w := range a.plan.writes {
				b.written = append(b.written, w.column)
			}
			b.written = append(b.written, a.plan.respelled...)
			byShape[string(shape)], batches = b, append(batches, b)
		}
		b.attempts, b.texts = append(b.attempts, a), append(b.texts, texts)
	}
	return batches
}

// texts returns the key and the cells to write, as PostgreSQL reads them.
func (a *attempt) texts() ([]*string, *pushed.Refusal) {
	values := append(make([]string, 0, len(a.keyTexts)+len(a.plan.writes)), a.keyTexts...)
	texts := make([]*string, len(values), cap(values))
	for i := range values {
		texts[i] = &values[i]
	}
	for _, w := range a.plan.writes {
		if w.Value.IsNull() {
			texts = append(texts, nil)
			continue
		}
		text, refusal := w.column.Parse(w.Value)
		if refusal != nil {
			return nil, refusal
		}
		values = append(values, text)
		texts = append(texts, &values[len(values)-1])
	}
	return texts, nil
}
