// Package intake is the part of a push that every engine shares: cells become rows, and failures become rejections.
package pushed

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// Row is one row of a push. It points into the payloads, so that a large push is not held twice.
type Row struct {
	Table string
	Key   payload.Key
	// positions are in Writes.Fresh, or, as their complement, in Writes.Waiting.
	positions []int32
	// mayDelete is set if any change is a delete.
	mayDelete     bool
	Fresh, Waited bool
	Tries         int
	// Refusal is set while the row's last try has failed.
	Refusal *Refusal
}

// Intent is what a Row asks for, once its cells are merged.
type Intent struct {
	// Length is the device's, or pgapply.WriteNow or pgapply.DeleteNow.
	Length int64
	// Replaces marks a write without clocks that follows a delete of the same row.
	Replaces bool
	// ClockedLength is set where changes without clocks follow some with. Only the latter have versions.
	ClockedLength int64
	// Cells has folded names.
	Cells map[string]payload.Cell
}

// Clockless reports whether the row is to be written or deleted now, whatever the server has.
func (in Intent) HasNoClocks() bool { return in.Length < 1 }

// Deletes reports whether the row is to go.
func (in Intent) Deletes() bool {
	return in.Length == pgapply.DeleteNow || in.Length > 0 && !payload.Alive(in.Length)
}

// IsUpdate reports whether the cells cannot be an insert's, which has all its columns, or some that are at version 1.
func (in Intent) IsUpdate(columns int) bool {
	for _, cell := range in.Cells {
		if cell.Version <= 1 {
			return false
		}
	}
	return len(in.Cells) > 0 && len(in.Cells) < columns
}

// Pin gives changes without clocks the clocks of this moment. Tried again later, they then yield to newer writes.
// current returns a column's cell in the row's life at this length, and whether its value is known.
func (in Intent) WithClocks(length int64, current func(name string) (payload.Cell, bool)) Intent {
	if !in.HasNoClocks() {
		return in
	}
	pinned := Intent{Length: length, Cells: map[string]payload.Cell{}}
	for name, cell := range in.Cells {
		switch stored, known := current(name); {
		case cell.Version > 0 && in.ClockedLength == length:
			pinned.Cells[name] = cell
		case cell.Version == 0 && (!known || cell.Value != stored.Value):
			pinned.Cells[name] = payload.Cell{Value: cell.Value, Version: stored.Version + 1}
		}
	}
	return pinned
}

// Group returns the rows of each table. Tables and rows are in the order in which they first appear.
func Group(w pgapply.Writes) (tables [][]*Row) {
	type rowName struct {
		table string
		key   payload.Key
	}
	places := map[string]int{}
	index := map[rowName]*Row{}
	var last *Row
	find := func(c *payload.Change) *Row {
		if last != nil && last.Key == c.Key && last.Table == c.Table {
			return last
		}
		table := shortName(c.Table)
		name := rowName{payload.FoldName(table), c.Key}
		if last = index[name]; last == nil {
			last = &Row{Table: table, Key: c.Key}
			place, known := places[name.table]
			if !known {
				place, places[name.table], tables = len(tables), len(tables), append(tables, nil)
			}
			index[name], tables[place] = last, append(tables[place], last)
		}
		return last
	}
	for position, c := range w.Waiting.All() {
		row := find(&c)
		row.mayDelete = row.mayDelete || Intent{Length: c.CausalLength}.Deletes()
		row.Waited, row.positions = true, append(row.positions, ^int32(position))
	}
	for position, c := range w.Fresh.All() {
		row := find(&c)
		row.mayDelete = row.mayDelete || Intent{Length: c.CausalLength}.Deletes()
		// Without clocks, only the device's version can tell a repeat from a new write.
		if row.Fresh = true; c.CausalLength > 0 || !w.Repeat {
			row.positions = append(row.positions, int32(position))
		}
	}
	return tables
}

// shortName bounds a name from a device, which is kept with a refused row. PostgreSQL's names have 63 bytes at most, so a
// longer one is unknown anyway. The digest keeps two such names apart.
func shortName(name string) string {
	const maxBytes, keptBytes = 255, 64
	if len(name) <= maxBytes {
		return name
	}
	// What follows this byte is the place of a block in a column, and no part of its name.
	if column, _, isBlock := strings.Cut(name, "\x1f"); isBlock && len(column) <= keptBytes {
		return name
	}
	return fmt.Sprintf("%s…%.8x", strings.ToValidUTF8(name[:keptBytes], ""), sha256.Sum256([]byte(payload.FoldName(name))))
}

// Join makes one row of two spellings of a key, with their changes in the order in which they came, under the later spelling.
// Neither may have waited.
func (r *Row) Join(other *Row) {
	if slices.Max(other.positions) > slices.Max(r.positions) {
		r.Key = other.Key
	}
	r.positions, r.mayDelete = append(r.positions, other.positions...), r.mayDelete || other.mayDelete
	slices.Sort(r.positions)
}

// IsClockless reports whether the row's last change has no clocks.
func (r *Row) IsClockless(w pgapply.Writes) bool {
	return r.change(w, len(r.positions)-1).CausalLength < 1
}

// FirstVersion returns the lowest of the device's own versions at which it made the row's changes.
func (r *Row) FirstVersion(w pgapply.Writes) int64 {
	first := int64(math.MaxInt64)
	for i := range r.positions {
		first = min(first, r.change(w, i).DBVersion)
	}
	return first
}

// IsRepeat reports whether the row has only changes without clocks that have been applied before.
func (r *Row) IsRepeat() bool { return r.positions == nil }

func (r *Row) change(w pgapply.Writes, i int) payload.Change {
	if position := r.positions[i]; position < 0 {
		return w.Waiting.At(int(^position))
	}
	return w.Fresh.At(int(r.positions[i]))
}

// IsDelete is Intent().Deletes() without the cells.
func (r *Row) IsDelete(w pgapply.Writes) bool {
	if !r.mayDelete {
		return false
	}
	var in Intent
	for i := range r.positions {
		in.advance(r.change(w, i).CausalLength, i == 0)
	}
	return in.Deletes()
}

// advance takes the length of the next change, and reports whether that change counts and whether it starts a new life.
// Changes with clocks merge in any order. Once one has none, they all count in the order in which they came.
func (in *Intent) advance(length int64, first bool) (counts, newLife bool) {
	if length > 0 && (first || !in.HasNoClocks()) {
		counts, newLife = length >= in.Length, length > in.Length
		in.Length = max(in.Length, length)
		return counts, newLife
	}
	afterDelete := in.Deletes()
	if payload.Alive(in.Length) {
		in.ClockedLength = in.Length
	}
	if in.Length = pgapply.WriteNow; (Intent{Length: length}).Deletes() {
		in.Length = pgapply.DeleteNow
	}
	in.Replaces = in.Replaces || afterDelete
	return true, in.Deletes()
}

// Intent merges the row's cells.
func (r *Row) Intent(w pgapply.Writes) Intent {
	in := Intent{Cells: make(map[string]payload.Cell, len(r.positions))}
	for i := range r.positions {
		c := r.change(w, i)
		counts, newLife := in.advance(c.CausalLength, i == 0)
		if newLife {
			clear(in.Cells)
		}
		if !counts || in.Deletes() || c.Column == payload.RowMarker {
			continue
		}
		name, cell := payload.FoldName(shortName(c.Column)), payload.Cell{Value: c.Value, Version: c.ColumnVersion}
		if in.HasNoClocks() {
			cell.Version = 0
		}
		if earlier, found := in.Cells[name]; !found || in.HasNoClocks() || cell.Beats(earlier) {
			in.Cells[name] = cell
		}
	}
	return in
}

// Changes returns the intent as a payload that gives the same intent again. Equal intents give equal bytes.
func (r *Row) Changes(in Intent, site payload.SiteID) *payload.Payload {
	p := payload.New()
	row := payload.Change{Table: r.Table, Key: r.Key, Column: payload.RowMarker, SiteID: site}
	if in.Replaces && !in.Deletes() {
		row.CausalLength = pgapply.DeleteNow
		p.Append(row)
	}
	if row.CausalLength = in.Length; len(in.Cells) == 0 {
		row.ColumnVersion = max(in.Length, 0)
		p.Append(row)
	}
	for _, name := range slices.Sorted(maps.Keys(in.Cells)) {
		row.Column, row.Value, row.ColumnVersion = name, in.Cells[name].Value, in.Cells[name].Version
		p.Append(row)
	}
	return p
}

// Keep hands the refused rows to w.Keep, and undoes on the device those that call for it once they are safely stored.
func Keep(ctx context.Context, w pgapply.Writes, site payload.SiteID, tables [][]*Row) error {
	var refused []pgapply.Refusal
	var undo []func()
	for _, row := range slices.Concat(tables...) {
		r := row.Refusal
		if r == nil {
			continue
		}
		if r.ToKeep == nil {
			r.ToKeep = new(row.Intent(w))
		}
		refused = append(refused, pgapply.Refusal{Fresh: row.Fresh, Linked: r.Linked || len(r.CurrentParents) > 0, Rejection: pgapply.Rejection{
			Table: row.Table, Key: row.Key, Reason: r.Reason, Message: r.Message, Cause: r.cause, WillRetry: !r.Final,
			Changes: row.Changes(*r.ToKeep, site),
		}})
		if r.Undo != nil {
			undo = append(undo, r.Undo)
		}
	}
	kept, err := w.Keep(ctx, refused)
	if kept {
		for _, do := range undo {
			do()
		}
	}
	return err
}
