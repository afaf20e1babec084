package builtin

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// batch is rows that one statement can write: they have the same operation and the same columns.
type batch struct {
	op                 operation
	written, toDefault []*column
	attempts           []*attempt
	// texts has each row's key and then its cells, with nil for NULL. See sql/write_cells.sql for what may follow them.
	texts [][]*string
}

// write carries out the plans as the caller, and reads the rows back. It sets the refusal of each row that fails.
func (p *push) write(ctx context.Context, v *tableAccess, attempts []*attempt) error {
	batches := v.groupByStatement(attempts)
	if batches == nil {
		return nil
	}
	if len(p.catalogue.schemas) > 1 {
		// As under PostgREST, the table's triggers and defaults look in its own schema first.
		p.tx.Queue(schemaFirstSQL, v.Schema)
		defer p.tx.Queue(schemaFirstSQL, nil)
	}
	defer p.queueSkipNumbers(v, batches)
	if p.canUpdateDirectly(v, attempts) {
		p.queueDirectUpdates(v, batches)
		return nil
	}
	type suspect struct {
		*batch
		pushed.Failure
	}
	var suspects []suspect
	p.queueWriter()
	onlyWrite := len(attempts) == 1 && attempts[0].locked
	for _, b := range batches {
		if b.op != opInsert {
			for i, a := range b.attempts {
				b.texts[i] = append(b.texts[i], &a.before.ctid, &a.before.key)
			}
		}
		readBack := ""
		if p.tx.ChecksReads && b.op != opDelete && v.canRead {
			readBack = v.checkRowsStatement(false)
		}
		pushed.QueueApplyAndRead(p.tx, v.writeStatement(b.op, b.written, b.toDefault, onlyWrite), readBack, b.texts, func(f pushed.Failure) {
			if b.attempts[f.Row].Refusal = f.Refusal(); f.IsAboutValue() {
				suspects = append(suspects, suspect{b, f})
			}
		})
	}
	p.queueReadback(v, attempts)
	if err := p.tx.Flush(ctx); err != nil {
		return err
	}
	// PostgreSQL does not say which column a bad value was for, so each is tried alone.
	for _, s := range suspects {
		for i, col := range slices.Backward(slices.Concat(v.key, s.written)) {
			pushed.QueueApply(p.tx, col.valueCheckStatement(), [][]*string{{s.texts[s.Row][i]}}, func(f pushed.Failure) {
				if f.IsAboutValue() {
					s.attempts[s.Row].Refusal = pushed.InvalidValue(col.Name, col.DeclaredType, f.ValueFault())
				}
			})
		}
	}
	return p.tx.Flush(ctx)
}

func (v *tableAccess) groupByStatement(attempts []*attempt) (batches []*batch) {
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
			texts = append(texts, texts[slices.Index(v.key, col)])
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
		text, err := w.column.codec.Parse(w.Value)
		if err != nil {
			return nil, pushed.InvalidValue(w.column.Name, w.column.DeclaredType, err.Error())
		}
		values = append(values, text)
		texts = append(texts, &values[len(values)-1])
	}
	return texts, nil
}

// checkKeys refuses the keys that PostgreSQL cannot read, since one would fail the lookup of all the others.
func (p *push) checkKeys(ctx context.Context, v *tableAccess, attempts []*attempt) error {
	if err := p.checkEncoding(ctx, v, attempts); err != nil {
		return err
	}
	attempts = slices.DeleteFunc(slices.Clone(attempts), func(a *attempt) bool { return a.Refusal != nil })
	for i, col := range v.key {
		if col.codec.Checked || len(attempts) == 0 {
			continue
		}
		rows := make([][]*string, len(attempts))
		for j, a := range attempts {
			rows[j] = []*string{&a.keyTexts[i]}
		}
		pushed.QueueApply(p.tx, col.keyCheckStatement(), rows, func(f pushed.Failure) {
			attempts[f.Row].Refusal = pushed.InvalidValue(col.Name, col.DeclaredType, f.ValueFault())
		})
		if err := p.tx.Flush(ctx); err != nil {
			return err
		}
	}
	return nil
}

// withValidKeys returns the attempts that pass checkKeys.
func (p *push) withValidKeys(ctx context.Context, v *tableAccess, attempts []*attempt) ([]*attempt, error) {
	if err := p.checkKeys(ctx, v, attempts); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(attempts, func(a *attempt) bool {
		invalid := a.Refusal != nil
		if invalid {
			p.refuseKey(a)
		}
		return invalid
	}), nil
}

// withReadableRows refuses the rows on which a policy fails, once an earlier attempt has shown that there may be one.
// It would fail the statement that locks or reads them all.
func (p *push) withReadableRows(ctx context.Context, v *tableAccess, attempts []*attempt) ([]*attempt, error) {
	if !p.tx.ChecksReads || !v.canRead || len(attempts) == 0 {
		return attempts, nil
	}
	keys := make([][]*string, len(attempts))
	for i, a := range attempts {
		keys[i], _ = a.texts()
	}
	// The first statement writes nothing, and only has a row for each key.
	pushed.QueueApplyAndRead(p.tx, "SELECT FROM unnest($1[1:1])", v.checkRowsStatement(v.canLock), keys, func(f pushed.Failure) {
		attempts[f.Row].Refusal = f.Refusal()
	})
	err := p.tx.Flush(ctx)
	return slices.DeleteFunc(attempts, func(a *attempt) bool { return a.Refusal != nil }), err
}
