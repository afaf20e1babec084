// Package pushed has what both engines need to apply a push: what a device wants a row to be, the reasons to refuse
// that, and a way to run a statement that finds the rows at fault.
package pushed

import (
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// Intent is what a device wants one row to be, after all its changes to that row have been merged with each other.
//
// Most changes come with clocks: a causal length, and a version for each cell. A caller of the RPCs may leave them out,
// which means "write this now" or "delete this now", whatever the server has.
type Intent struct {
	// Length is the device's causal length, or pgapply.WriteNow or pgapply.DeleteNow if there are no clocks.
	Length int64
	// Cells is by folded column name. It is empty for a delete.
	Cells map[string]payload.Cell
	// Edits has, for the cells that came with a base, the edits that led to them, oldest first.
	Edits map[string][]edits.Edit
	// Replaces is set for a write without clocks that follows a delete of the same row. The columns that it leaves out go
	// back to their defaults.
	Replaces bool
	// ClockedLength is set if changes without clocks follow some with, as when a waiting row is written again without any. It
	// is the length of the earlier changes. Their cells keep their versions, and the later cells have version 0.
	ClockedLength int64
}

// HasNoClocks reports whether the row is to be written or deleted now, whatever the server has.
func (in Intent) HasNoClocks() bool { return in.Length < 1 }

// Deletes reports whether the row is to be deleted.
func (in Intent) Deletes() bool { return isDelete(in.Length) }

func isDelete(length int64) bool {
	return length == pgapply.DeleteNow || length > 0 && !payload.Alive(length)
}

// IsUpdate reports whether the intent is certainly an edit of a row that the device already had. An insert has all of
// the table's columns, or at least one cell at version 1.
func (in Intent) IsUpdate(columns int) bool {
	for _, cell := range in.Cells {
		if cell.Version <= 1 {
			return false
		}
	}
	return len(in.Cells) > 0 && len(in.Cells) < columns
}

// WithClocks gives an intent without clocks the clocks that would make it win now. If it is refused and tried again next
// week, it then loses to what others have written meanwhile.
//
// length is the causal length to give it. current returns the server's cell for a column, and whether its value is known.
func (in Intent) WithClocks(length int64, current func(name string) (payload.Cell, bool)) Intent {
	if !in.HasNoClocks() {
		return in
	}
	clocked := Intent{Length: length, Cells: map[string]payload.Cell{}, Edits: in.Edits}
	for name, cell := range in.Cells {
		switch stored, known := current(name); {
		case cell.Version > 0 && in.ClockedLength == length:
			clocked.Cells[name] = cell
		case cell.Version == 0 && (!known || cell.Value != stored.Value || in.Edits[name] != nil):
			clocked.Cells[name] = payload.Cell{Value: cell.Value, Version: stored.Version + 1}
		}
	}
	return clocked
}

// Origin says whether a pushed cell is an edit.
type Origin int

const (
	// ByVersion is the normal case: the cell's version decides.
	ByVersion Origin = iota
	// Edited is a cell that is known to be an edit, though its version is too low to show it.
	Edited
	// NotEdited is a cell that the device has sent although nobody wrote it.
	NotEdited
)

// IntentBuilder merges the changes to one row into an Intent. The zero IntentBuilder takes lengths, but no cells.
//
// Changes with clocks merge by the usual rule, in any order. From the first change without clocks on, each one simply
// replaces what came before.
type IntentBuilder struct {
	in      Intent
	started bool
	// hasEdit has the ids of the edits so far, since a waiting one may be pushed again.
	hasEdit map[edits.ID]bool
}

// NewIntentBuilder returns a builder with room for a number of cells.
func NewIntentBuilder(cells int) IntentBuilder {
	return IntentBuilder{in: Intent{Cells: make(map[string]payload.Cell, cells)}}
}

// AddLength takes the causal length of the next change. It reports whether that change's cell should go to AddCell.
func (b *IntentBuilder) AddLength(length int64) (takesCell bool) {
	in := &b.in
	hasClocks := length > 0 && (!b.started || !in.HasNoClocks())
	b.started = true
	if hasClocks {
		if length > in.Length {
			in.Length = length
			b.clearCells()
		}
		return length == in.Length && !in.Deletes()
	}
	in.Replaces = in.Replaces || in.Deletes()
	if payload.Alive(in.Length) {
		in.ClockedLength = in.Length
	}
	if isDelete(length) {
		in.Length = pgapply.DeleteNow
		b.clearCells()
		return false
	}
	in.Length = pgapply.WriteNow
	return true
}

// AddCell takes the cell of the change whose length was just added.
func (b *IntentBuilder) AddCell(column string, cell payload.Cell) {
	if b.in.HasNoClocks() {
		cell.Version = 0
	} else if earlier, found := b.in.Cells[column]; found && !cell.Beats(earlier) {
		return
	}
	b.in.Cells[column] = cell
	delete(b.in.Edits, column)
}

// AddEdit is AddCell for a cell that came with a base. It adds to the cell's earlier edits, whatever the versions say.
func (b *IntentBuilder) AddEdit(column string, cell payload.Cell, base payload.Value, id edits.ID) {
	in := &b.in
	if in.Edits == nil {
		in.Edits, b.hasEdit = map[string][]edits.Edit{}, map[edits.ID]bool{}
	}
	if b.hasEdit[id] {
		return
	}
	b.hasEdit[id] = true
	earlier, hasEarlier := in.Cells[column]
	if hasEarlier && in.Edits[column] == nil {
		in.Edits[column] = []edits.Edit{{Value: earlier.Value}}
	}
	in.Edits[column] = append(in.Edits[column], edits.Edit{IDs: []edits.ID{id}, Base: base, Value: cell.Value, HasBase: true})
	if cell.Version = max(cell.Version, earlier.Version); in.HasNoClocks() {
		cell.Version = 0
	}
	in.Cells[column] = cell
}

func (b *IntentBuilder) clearCells() {
	clear(b.in.Cells)
	clear(b.in.Edits)
	clear(b.hasEdit)
}

// Intent returns the result so far.
func (b *IntentBuilder) Intent() Intent { return b.in }
