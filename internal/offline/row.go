package offline

import (
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
)

const (
	// cellOverhead is the most that a cell takes in a payload besides its names, key and value. Clients count with it too.
	cellOverhead = 80
	// maxConflictBytes bounds the values that one reply reports in conflicts.
	maxConflictBytes = 32 << 20
)

// Row is one uploaded row. Its length and versions are those that the device had before it wrote.
type Row struct {
	packed.Row
	Table string
	Key   payload.Key
	// LandedBefore is set if the insert that InsertID names has reached the server before, from a copy or a later self of
	// the file. Its row may have been deleted since, and must then stay deleted.
	LandedBefore bool
	// Edits is by folded column name.
	Edits map[string][]edits.Edit
	// Outcome is filled in by the engine. So is LandedWrites, if the row must be sent again without them.
	Outcome      Outcome
	LandedWrites []edits.ID

	// columns has the folded name of each cell.
	columns []string
	// sharedValues has the positions of the cells whose value is also that of an edit, which has left its own out.
	sharedValues map[int]bool
	upload       *Upload
}

// Outcome is a syncgatev1.RowOutcome, which explains the fields.
type Outcome struct {
	Rejection          *syncgatev1.Rejection
	Gone, LostToDelete bool
	Length             int64
	Versions           []int64
	Conflicts          []*syncgatev1.Conflict
}

// OnlyAsks reports whether the row changes nothing, and only asks for the server's.
func (r *Row) OnlyAsks() bool { return r.Kind == packed.Want || r.Kind == packed.Dismiss }

// CancelsInsert reports whether the device has inserted the row and deleted it again, and knows of no such row on the server.
func (r *Row) CancelsInsert() bool { return r.Kind == packed.Delete && r.Length == 0 }

// NewLength returns the causal length that the write gives the row, if nobody else has touched it.
func (r *Row) NewLength() int64 {
	switch {
	case r.Kind == packed.Write:
		return r.Length
	case r.Kind != packed.Insert:
		return max(r.Length, 1) + 1
	case r.Length == 0:
		return 1
	}
	return r.Length + 2
}

// VersionSeen returns the version that the device had of a column, which has these names.
func (r *Row) VersionSeen(names ...string) int64 {
	for _, name := range names {
		if at := slices.Index(r.columns, payload.FoldName(name)); at >= 0 {
			return r.Cells[at].Version
		}
	}
	return 1
}

// HasValue reports whether the row has a cell that is not NULL in a column, which has these names.
func (r *Row) HasValue(names ...string) bool {
	at := slices.Index(r.columns, payload.FoldName(r.NameAmong(names)))
	return at >= 0 && !r.Cells[at].Value.IsNull()
}

// NameAmong returns the one of a column's names under which the row has a cell, or else the first.
func (r *Row) NameAmong(names []string) string {
	return names[max(0, slices.IndexFunc(names, func(name string) bool { return slices.Contains(r.columns, payload.FoldName(name)) }))]
}

// ResetOutcome starts another try at the row.
func (r *Row) ResetOutcome() {
	for _, conflict := range r.Outcome.Conflicts {
		r.upload.conflictBytes -= len(conflict.GetServerValue()) + len(conflict.GetMergedValue())
	}
	r.Outcome = Outcome{}
}

// NoteConflict records that someone else had written a cell, and what the server had in it.
func (r *Row) NoteConflict(column string, serverValue payload.Value, deviceWon bool) {
	conflict := &syncgatev1.Conflict{Column: column, ServerValue: r.upload.packConflictValue(serverValue), DeviceWon: deviceWon}
	r.Outcome.Conflicts = append(r.Outcome.Conflicts, conflict)
}

// packConflictValue returns nil if the reply has no room for the value.
func (u *Upload) packConflictValue(value payload.Value) (data []byte) {
	if u.conflictBytes+len(value.Data()) <= maxConflictBytes {
		data = packed.AppendValue(nil, value)
		u.conflictBytes += len(data)
	}
	return data
}

// NoteMerged records the row's clocks after a write. versionOf takes a folded name, and returns zero for an unknown column.
func (r *Row) NoteMerged(length int64, versionOf func(column string) int64) {
	r.Outcome.Length, r.Outcome.Versions = length, make([]int64, len(r.columns))
	for i, column := range r.columns {
		lost := func(c *syncgatev1.Conflict) bool {
			return !c.GetDeviceWon() && payload.FoldName(c.GetColumn()) == column
		}
		if !slices.ContainsFunc(r.Outcome.Conflicts, lost) {
			r.Outcome.Versions[i] = versionOf(column)
		}
	}
}

// IsClean reports whether the outcome is just what the device expects, so that it need not be told.
func (r *Row) IsClean() bool {
	o := r.Outcome
	if o.Rejection != nil || o.Gone || o.LostToDelete || o.Conflicts != nil || r.LandedWrites != nil {
		return false
	}
	isNext := func(version int64, cell payload.Cell) bool { return version == cell.Version+1 }
	return r.Kind == packed.Delete && o.Length == 0 || r.OnlyAsks() || o.Length == r.NewLength() && slices.EqualFunc(o.Versions, r.Cells, isNext)
}

// Outcomes returns the outcomes that the device must be told.
func (u *Upload) Outcomes() (messages []*syncgatev1.RowOutcome) {
	for i, row := range u.Rows {
		if o := row.Outcome; !row.IsClean() {
			messages = append(messages, &syncgatev1.RowOutcome{
				Row: uint32(i), Rejection: o.Rejection, Gone: o.Gone, LostToDelete: o.LostToDelete,
				CausalLength: o.Length, Versions: o.Versions, Conflicts: o.Conflicts, LandedWriteIds: row.landedWriteIDs(),
			})
		}
	}
	return messages
}

// cellBytes returns the most that appendCells adds. Each cell repeats the table and the key.
func (r *Row) cellBytes() int64 {
	size := int64(len(r.Cells)+1) * int64(cellOverhead+len(r.Table)+len(r.Key))
	for i, cell := range r.Cells {
		size += int64(len(r.columns[i]) + len(cell.Value.Data()))
	}
	return size
}

// appendCells adds the row as a SQLite device would push it. A row that only asks looks like a delete, which has no cells.
func (r *Row) appendCells(cells *rowindex.Builder) {
	change := payload.Change{Table: r.Table, Key: r.Key, CausalLength: r.NewLength()}
	if len(r.Cells) == 0 || !payload.Alive(change.CausalLength) {
		change.Column, change.ColumnVersion = payload.RowMarker, change.CausalLength
		cells.Append(change)
		return
	}
	for i, cell := range r.Cells {
		change.Column, change.Value, change.ColumnVersion = r.columns[i], cell.Value, cell.Version+1
		cells.Append(change)
	}
}
