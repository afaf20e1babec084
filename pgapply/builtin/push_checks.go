package builtin

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"
	"unicode"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// One statement locks or reads a whole chunk, so one bad row would fail it for all the others. The checks here find such
// rows first, and refuse them alone.

// dropInvalidKeys refuses the rows whose key PostgreSQL cannot read, and returns the others.
func (p *push) dropInvalidKeys(ctx context.Context, t *tableAccess, attempts []*attempt) ([]*attempt, error) {
	if err := p.parseKeys(ctx, t, attempts); err != nil {
		return nil, err
	}
	valid := withoutRefused(attempts)
	for _, a := range attempts {
		// No row can have such a key, so its delete has nothing to do. It passes, which cancels the refused insert before it.
		if a.Refusal != nil && a.intent.Deletes() {
			a.Refusal = nil
			p.count(a, &p.counts.Stale)
		}
	}
	return valid, nil
}

func withoutRefused(attempts []*attempt) []*attempt {
	return slices.DeleteFunc(slices.Clone(attempts), func(a *attempt) bool { return a.Refusal != nil })
}

// parseKeys sets each attempt's keyTexts, or its Refusal. PostgreSQL is asked about the types that only it can check.
func (p *push) parseKeys(ctx context.Context, t *tableAccess, attempts []*attempt) error {
	for _, a := range attempts {
		a.keyTexts, a.Refusal = columns.ParseKey(t.key, a.Key)
	}
	if err := p.checkEncoding(ctx, t, attempts); err != nil {
		return err
	}
	attempts = withoutRefused(attempts)
	for i, col := range t.key {
		if col.Codec.Checked || len(attempts) == 0 {
			continue
		}
		rows := make([][]*string, len(attempts))
		for j, a := range attempts {
			rows[j] = []*string{&a.keyTexts[i]}
		}
		pushed.QueueApply(p.tx, col.keyCheckStatement(), rows, func(f pushed.Failure) {
			attempts[f.Row].Refusal = col.Invalid(f.ValueFault())
		})
		if err := p.tx.Flush(ctx); err != nil {
			return err
		}
	}
	return nil
}

// checkEncoding refuses the rows with a character that the database cannot store, such as "€" in LATIN1.
func (p *push) checkEncoding(ctx context.Context, t *tableAccess, attempts []*attempt) error {
	if p.tx.StoresAnyText() {
		return nil
	}
	var rows [][]*string
	var refuse []func(cause string)
	check := func(a *attempt, col *column, text string) {
		if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
			rows = append(rows, []*string{new(hex.EncodeToString([]byte(text)))})
			refuse = append(refuse, func(cause string) { a.Refusal = col.Invalid(cause) })
		}
	}
	checkValue := func(a *attempt, col *column, value payload.Value) {
		if !value.IsNull() {
			// A value that does not parse is refused later.
			text, _ := col.Codec.Parse(value)
			check(a, col, text)
		}
	}
	for _, a := range withoutRefused(attempts) {
		for i, col := range t.key {
			check(a, col, a.keyTexts[i])
		}
		for name, cell := range a.intent.Cells {
			col := t.byName[name]
			if col == nil {
				continue
			}
			checkValue(a, col, cell.Value)
			// A merge can bring in the text of an earlier edit, too.
			for _, e := range (deviceState{}).pendingEdits(editsOf(a.intent, col)) {
				if e.Value != cell.Value {
					checkValue(a, col, e.Value)
				}
			}
		}
	}
	if rows == nil {
		return nil
	}
	pushed.QueueApply(p.tx, checkEncodingSQL, rows, func(f pushed.Failure) { refuse[f.Row](f.ValueFault()) })
	return p.tx.Flush(ctx)
}

// dropUnreadableRows refuses the rows for which a policy raises an error, and returns the others. It only looks once an
// earlier attempt at the transaction has failed in that way.
func (p *push) dropUnreadableRows(ctx context.Context, t *tableAccess, attempts []*attempt) ([]*attempt, error) {
	if !p.tx.ChecksReads || !t.canRead || len(attempts) == 0 {
		return attempts, nil
	}
	keys := make([][]*string, len(attempts))
	for i, a := range attempts {
		keys[i], _ = a.texts()
	}
	// The first statement stands in for a write. It only returns a row for each key.
	pushed.QueueApplyAndRead(p.tx, "SELECT FROM unnest($1[1:1])", t.checkRowsStatement(t.canLock), keys, func(f pushed.Failure) {
		attempts[f.Row].Refusal = f.Refusal()
	})
	err := p.tx.Flush(ctx)
	return withoutRefused(attempts), err
}
