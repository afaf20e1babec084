package builtin

import (
	"context"
	"encoding/hex"
	"strings"
	"unicode"

	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// checkEncoding refuses the rows with a character that a database in an encoding such as LATIN1 cannot store.
// Sent as text, one such character would fail the statement for all the rows.
func (p *push) checkEncoding(ctx context.Context, v *tableAccess, attempts []*attempt) error {
	if p.tx.StoresAnyText() {
		return nil
	}
	var rows [][]*string
	var refuse []func(cause string)
	check := func(a *attempt, col *column, text string) {
		if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
			rows = append(rows, []*string{new(hex.EncodeToString([]byte(text)))})
			refuse = append(refuse, func(cause string) { a.Refusal = pushed.InvalidValue(col.Name, col.DeclaredType, cause) })
		}
	}
	for _, a := range attempts {
		for i, col := range v.key {
			check(a, col, a.keyTexts[i])
		}
		for name, cell := range a.intent.Cells {
			if col := v.byName[name]; col != nil && !cell.Value.IsNull() {
				// A value that does not parse is refused later.
				text, _ := col.codec.Parse(cell.Value)
				check(a, col, text)
			}
		}
	}
	if rows == nil {
		return nil
	}
	pushed.QueueApply(p.tx, checkEncodingSQL, rows, func(f pushed.Failure) { refuse[f.Row](f.ValueFault()) })
	return p.tx.Flush(ctx)
}
