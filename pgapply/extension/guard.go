package extension

import (
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// plan is what the extension is given of one row. With no cells and no refusal, the row is stale.
type plan struct {
	refusal *pushed.Refusal
	length  int64
	// cells are in order, and have the names of the columns.
	cells []namedCell
	// certain is set if the row must change. If its cells only tie with the stored ones, the extension may let them lose.
	certain bool
}

type namedCell struct {
	name string
	payload.Cell
}

// choosePlan decides what to give the extension of a row, and leaves out what it would mishandle. It changes nothing itself.
// known is set if the device has had the row, so that it may learn that the row was deleted.
func (t *table) choosePlan(in pushed.Intent, row *storedRow, known bool) plan {
	current := row.length()
	in = t.withClocks(in, row)
	p := plan{length: in.Length}
	switch {
	case p.length-current > pushed.MaxClockJump:
		return plan{refusal: pushed.OutOfRange()}
	case payload.Alive(current) && !row.visible():
		return plan{refusal: denial(in.Deletes() || known)}
	case in.Deletes() && !row.visible():
		// The extension would write a tombstone, and so let anyone wipe a key from other users' devices.
		return plan{}
	case p.length < current && !payload.Alive(current) && !known:
		return plan{refusal: final(pushed.Refuse(pgapply.ReasonConstraint, "the key belongs to a deleted row, and the extension cannot reuse it"))}
	case p.length < current:
		return plan{}
	}
	if p.certain = p.length > current; p.certain && (p.length > 1 || len(in.Cells) == 0) {
		p.cells = append(p.cells, namedCell{payload.RowMarker, payload.Cell{Version: p.length}})
	}
	for _, name := range slices.Sorted(maps.Keys(in.Cells)) {
		if refusal := p.add(t, name, in, row); refusal != nil {
			return plan{refusal: refusal}
		}
	}
	return p
}

// withClocks gives a row without clocks the clocks that make it win now.
func (t *table) withClocks(in pushed.Intent, row *storedRow) pushed.Intent {
	length := row.length()
	if in.HasNoClocks() && in.Replaces && !in.Deletes() && payload.Alive(length) {
		// When a row is inserted again, the extension keeps its old values. So each column that is not sent is set to NULL.
		length, in.Cells = length+1, maps.Clone(in.Cells)
		for _, col := range t.cells {
			if name := payload.FoldName(col.Name); !col.NotNull {
				if _, sent := in.Cells[name]; !sent {
					in.Cells[name] = payload.Cell{}
				}
			}
		}
	}
	if payload.Alive(length) == in.Deletes() {
		length++
	}
	return in.WithClocks(length, func(name string) (payload.Cell, bool) {
		if col := t.column(name); col != nil && length == row.length() {
			return payload.Cell{Version: row.versions[col.Name], Value: row.values[col.Name]}, row.visible()
		}
		return payload.Cell{}, false
	})
}

// add puts a cell in the plan if it can win.
func (p *plan) add(t *table, name string, in pushed.Intent, row *storedRow) *pushed.Refusal {
	col, cell := t.column(name), in.Cells[name]
	if col == nil {
		return pushed.UnknownColumn(name)
	}
	_, block := adapter.SplitBlock(name)
	name = col.Name + block
	var current payload.Cell
	if p.length == row.length() {
		current = payload.Cell{Version: row.versions[name], Value: row.values[name]}
	}
	text, refusal := col.parseCell(cell.Value)
	if text != nil && col.Type.OID == pgtype.TimestamptzOID {
		// The extension would read a time without a zone as local.
		cell.Value = payload.Text(*text)
	}
	switch {
	case cell.Version-current.Version > pushed.MaxClockJump:
		return pushed.OutOfRange()
	case !cell.Beats(current):
		return nil
	}
	p.certain = p.certain || cell.Version > current.Version
	p.cells = append(p.cells, namedCell{name, cell})
	return refusal
}

func denial(isFinal bool) *pushed.Refusal {
	refusal := pushed.Denied()
	refusal.Final = isFinal
	return refusal
}

func final(refusal *pushed.Refusal) *pushed.Refusal {
	refusal.Final = true
	return refusal
}

// verdict is what the extension has done with a row.
type verdict int

const (
	// landed is a row that was written, along with its clock.
	landed verdict = iota
	// unchanged may be a failure that the extension has swallowed, or a tie that it has judged otherwise.
	unchanged
	// forged is a clock that has changed without its row, or the reverse. The extension does that when a policy skips a write.
	forged
)

// judge compares a row before and after the extension was given it. The extension's own count of applied changes includes
// those that failed.
func (p *plan) judge(before, after *storedRow) verdict {
	written := after.ctid != before.ctid
	switch clocked := !maps.Equal(before.versions, after.versions); {
	case written && (clocked || !p.certain) && payload.Alive(p.length) == payload.Alive(after.length()):
		return landed
	case written || clocked:
		return forged
	default:
		return unchanged
	}
}
