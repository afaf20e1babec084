package builtin

import (
	"maps"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

type operation int

const (
	opNone operation = iota
	opInsert
	opUpdate
	opDelete
)

// pinned returns what to keep of a refused row.
func (v *tableAccess) intentToKeep(in pushed.Intent, row *storedRow, s deviceState) pushed.Intent {
	if in.Replaces {
		return in
	}
	length := (s.usedLength + 1) | 1
	if row.visible {
		length = row.length + s.offset
	}
	if in.Deletes() {
		length++
	}
	return in.WithClocks(length, func(name string) (payload.Cell, bool) {
		col := v.byName[name]
		if col == nil || !row.visible {
			return payload.Cell{}, false
		}
		return payload.Cell{Value: row.deviceValue(col), Version: row.version(col)}, v.readable[col.index]
	})
}

// standing is what the ledger says about one row on the pushing device.
type deviceState struct {
	id                 int64
	held               bool
	offset, usedLength int64
	// generation is the last one in which the device had all of the table.
	generation int64
	// trusted says that the ledger has followed the device all along.
	ledgerIsComplete bool
	repeat           bool
	// backfills says that cells at version 1 may be the filler of a migration on the device.
	backfills bool
	// since is what the device had been told of. It is the zero Snapshot if the row was still on its way.
	since ledger.Snapshot
}

// plan is the outcome of merging one row. With opNone and no refusal, the row is stale.
type plan struct {
	op      operation
	refusal *pushed.Refusal
	// newLife marks a write that starts the row afresh, at length.
	newLife bool
	length  int64
	writes  []cellWrite
	// overruled has cells whose value is the server's to choose.
	serverChosen []cellWrite
	// reset has the columns that go back to their defaults.
	toDefault []*column
	// respelled has the columns of the key that are written too, in the device's spelling.
	respelled []*column
	// dropped names a column that the device has written and the table no longer has.
	droppedColumn string
	// resets says that the device has a winning cell that the server does not take, so it must start the row afresh.
	resetsDevice bool
}

type cellWrite struct {
	column *column
	payload.Cell
	// lifted says that the version is above the device's, so the device must get the cell back.
	raised bool
}

// merge decides what a pushed row does to the stored one. It is a pure function.
func (v *tableAccess) merge(in pushed.Intent, row *storedRow, s deviceState) plan {
	length := in.Length - s.offset
	if in.HasNoClocks() {
		length = row.length
		if row.alive() == in.Deletes() {
			length++
		}
	}
	switch {
	case length-row.length > pushed.MaxClockJump:
		return plan{refusal: pushed.OutOfRange()}
	case row.alive() && !row.visible:
		ownInsert := s.repeat && row.writer == s.id && length == row.length
		if ownInsert || in.Deletes() && length < row.length && in.Length <= s.usedLength {
			return plan{}
		}
		return plan{refusal: pushed.Denied()}
	case in.Deletes():
		if row.alive() && length > row.length {
			return plan{op: opDelete, length: length}
		}
		return plan{}
	case row.alive():
		if length < row.length {
			return plan{}
		}
		return v.mergeCells(in, row, s, plan{op: opUpdate, length: length, newLife: length > row.length})
	case !in.HasNoClocks() && in.Length <= s.usedLength:
		return plan{}
	case length < row.length && (s.held || !s.ledgerIsComplete):
		return plan{}
	}
	// A device that neither holds the row nor has its tombstone has made a new row, whatever the lengths say.
	return v.mergeCells(in, row, s, plan{op: opInsert, length: max(length, row.length+1), newLife: true})
}

func (v *tableAccess) mergeCells(in pushed.Intent, row *storedRow, s deviceState, p plan) plan {
	cells, refused := v.resolveColumns(in, &p)
	if refused != nil {
		return plan{refusal: refused}
	}
	p.writes = make([]cellWrite, 0, len(in.Cells))
	for _, col := range v.cells {
		cell, sent := cells[col.index].Cell, cells[col.index].column != nil
		if outlived := in.HasNoClocks() && cell.Version > 0 && in.ClockedLength-s.offset != p.length; !sent || outlived {
			if in.Replaces && p.op == opUpdate && !col.Generated {
				p.toDefault = append(p.toDefault, col)
			}
			continue
		}
		w, current := cellWrite{column: col, Cell: cell}, int64(0)
		if p.newLife {
			w.Version = max(w.Version, 1)
		} else if current = row.version(col); !v.wins(&w, in, row, s) {
			continue
		}
		switch {
		case w.Version-current > pushed.MaxClockJump:
			return plan{refusal: pushed.OutOfRange()}
		case !p.newLife && s.backfills && cell.Version == 1 && !w.raised:
			p.resetsDevice = true
		case col.Generated, p.op == opInsert && cell.Value.IsNull() && v.nullMeansDefault(col, cell, in):
			p.serverChosen = append(p.serverChosen, w)
		default:
			p.writes = append(p.writes, w)
		}
	}
	if !p.newLife && len(p.writes) == 0 && p.toDefault == nil {
		p.op, p.resetsDevice = opNone, p.resetsDevice || p.serverChosen != nil && !in.HasNoClocks()
	}
	return p
}

// nullMeansDefault is for SQLite devices, which send every column of a new row, whether the app set it or not.
func (v *tableAccess) nullMeansDefault(col *column, cell payload.Cell, in pushed.Intent) bool {
	return !in.HasNoClocks() && (col.NotNull && col.HasDefault || !v.insertable[col.index] || col.defaultWhenNull && cell.Version == 1)
}

// resolveColumns returns the cells by the index of their column.
func (v *tableAccess) resolveColumns(in pushed.Intent, p *plan) ([]cellWrite, *pushed.Refusal) {
	cells := make([]cellWrite, len(v.Columns))
	var unusable []string
	for name, cell := range in.Cells {
		switch col, known := v.byName[name]; {
		case !known || col != nil && col.Key != nil:
			unusable = append(unusable, name)
		case col == nil:
			if !cell.Value.IsNull() {
				p.droppedColumn = max(p.droppedColumn, name)
			}
		default:
			// A device in the middle of a rename may have the column under two names.
			if other := cells[col.index]; other.column == nil || cell.Beats(other.Cell) {
				cells[col.index] = cellWrite{column: col, Cell: cell}
			}
		}
	}
	if unusable == nil {
		return cells, nil
	}
	name := slices.Min(unusable)
	if column, _, isBlock := strings.Cut(name, "\x1f"); isBlock {
		return nil, pushed.Refuse(pgapply.ReasonUnknownColumn, "column %q merges block by block, which the built-in engine does not support", column)
	}
	if v.byName[name] != nil {
		return nil, pushed.Refuse(pgapply.ReasonInvalidValue, "column %q is part of the key, and cannot be sent as a value", name)
	}
	return nil, pushed.UnknownColumn(name)
}

// wins applies the merge rule to one cell of a live row, and settles the version that the cell gets.
func (v *tableAccess) wins(w *cellWrite, in pushed.Intent, row *storedRow, s deviceState) bool {
	col := w.column
	current, last := payload.Cell{Version: row.version(col)}, row.lastWrite(col)
	readable := v.readable[col.index]
	if readable {
		current.Value = row.deviceValue(col)
	}
	differs := !readable || w.Value != current.Value
	if in.HasNoClocks() && w.Version == 0 {
		w.Version = current.Version + 1
		return differs
	}
	// A write does not lose to what the server made of the one before it, nor to a conversion that the device has not seen.
	unseen := row.rewritesAfter(col, s.generation)
	if last.writer == -s.id && !s.repeat {
		unseen++
	}
	blindTie := !readable && w.Version == current.Version && last.writer != s.id
	// A rename on the device starts the column at version 1. If it had our value, the one it has now is an edit.
	renamedEdit := s.backfills && w.Version == 1 && len(col.FormerNames) > 0 && differs && !row.lacksCell(col, s.since, s.id)
	if blindTie || renamedEdit || differs && w.Version <= current.Version && w.Version > max(current.Version-unseen, 1) {
		w.Version, w.raised = current.Version+1, true
		return true
	}
	if !readable {
		return w.Version > current.Version
	}
	return w.Beats(current)
}

// settle returns the clock that a row must have after p was written, given the row as read back. It reports whether
// that differs from what the trigger recorded. Whatever the server made differently goes back to the device.
func (v *tableAccess) clockAfterWrite(p *plan, key payload.Key, before, after *storedRow, device, stamp int64) (c clock, differs bool) {
	c = after.clock
	c.length = max(c.length, p.length)
	if c.cells = maps.Clone(c.cells); p.newLife {
		c.cells, c.writer, c.insertXID = nil, device, stamp
	}
	if isNewClock := before.id == 0 || after.id != before.id && after.length == 1; isNewClock && c.keySpelling == "" {
		if canonical, _ := v.canonicalKey(c.key); canonical != key {
			c.keySpelling = key
		}
	}
	amend := func(col *column, version int64) { c.set(col, version, cellClock{xid: stamp, writer: -device}) }
	writes, overruled := p.writes, p.serverChosen
	for _, col := range v.cells {
		known := after.visible && v.readable[col.index]
		switch {
		case len(writes) > 0 && writes[0].column == col:
			w, e := writes[0], cellClock{xid: stamp, writer: device}
			if writes = writes[1:]; w.raised {
				e.writer = -device
			}
			if known && w.Value != after.values[col.index] {
				if !col.codec.SameMeaning(w.Value, after.values[col.index]) {
					amend(col, w.Version+1)
					continue
				}
				e.spelling, e.checksum = payload.AppendValue(nil, w.Value), checksum(after.values[col.index])
			}
			if !p.newLife || e.spelling != nil || w.Version != c.version(col) {
				c.set(col, w.Version, e)
			}
		case len(overruled) > 0 && overruled[0].column == col:
			amend(col, max(overruled[0].Version, c.version(col))+1)
			overruled = overruled[1:]
		case p.newLife:
			// The device may have no version of this column, and may still have a value from an earlier life.
			if p.op == opUpdate || !known || !after.values[col.index].IsNull() {
				amend(col, c.version(col))
			}
		case after.version(col) != before.version(col):
			amend(col, after.version(col))
		}
	}
	return c, c.cells != nil || after.cells != nil || c.length != after.length || c.writer != after.writer || c.keySpelling != after.keySpelling
}
