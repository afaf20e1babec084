package extension

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// plan is what the extension is given of one row. With no cells and no refusal, the row is stale.
type plan struct {
	refusal *pushed.Refusal
	length  int64
	// cells are in order, and have the names of the columns.
	cells []namedCell
	// certain says that the row must change. A cell that only ties may be judged otherwise by the extension.
	certain bool
}

type namedCell struct {
	name string
	payload.Cell
}

// screen keeps from the extension what it would mishandle. It is a pure function.
// known says that the device has had the row, so that it may be told of its deletion.
func (t *table) screen(in pushed.Intent, row *storedRow, known bool) plan {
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

// pinned gives changes without clocks the clocks that make them win now.
func (t *table) withClocks(in pushed.Intent, row *storedRow) pushed.Intent {
	length := row.length()
	if in.HasNoClocks() && in.Replaces && !in.Deletes() && payload.Alive(length) {
		// The extension keeps the values of an earlier life, so they must be cleared by name.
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

// add takes a cell if it can win.
func (p *plan) add(t *table, name string, in pushed.Intent, row *storedRow) *pushed.Refusal {
	col, cell := t.column(name), in.Cells[name]
	if col == nil {
		return pushed.UnknownColumn(name)
	}
	_, block, isBlock := strings.Cut(name, blockSeparator)
	if name = col.Name; isBlock {
		name += blockSeparator + block
	}
	var current payload.Cell
	if p.length == row.length() {
		current = payload.Cell{Version: row.versions[name], Value: row.values[name]}
	}
	text, refusal := col.parse(cell.Value)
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

var limitedText = regexp.MustCompile(`^character(?: varying)?\((\d+)\)$`)

// parse returns a value as text for PostgreSQL, or nil for NULL. It refuses what the extension would silently cut short.
func (c *column) parse(v payload.Value) (*string, *pushed.Refusal) {
	if v.IsNull() {
		return nil, nil
	}
	text, err := c.codec.Parse(v)
	if c.Type.Element != nil && v.Type() == payload.TypeText && strings.HasPrefix(v.Data(), "{") && !strings.Contains(v.Data(), "\x00") {
		// The extension spells arrays as PostgreSQL does.
		text, err = v.Data(), nil
	}
	if err != nil {
		return nil, pushed.InvalidValue(c.Name, c.DeclaredType, err.Error())
	}
	if parts := limitedText.FindStringSubmatch(c.DeclaredType); parts != nil {
		if limit, _ := strconv.Atoi(parts[1]); utf8.RuneCountInString(text) > limit {
			return nil, pushed.InvalidValue(c.Name, c.DeclaredType, "the value is too long")
		}
	}
	return &text, nil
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

type verdict int

const (
	landed verdict = iota
	// unchanged may be a failure that the extension has swallowed, or a tie that it has judged otherwise.
	unchanged
	// forged is a clock that has changed without a write by the caller's role.
	forged
)

// judge compares a row before and after the extension has had it. The count that the extension returns says nothing.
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
