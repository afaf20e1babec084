package offline

import (
	"errors"
	"fmt"
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

// writeOverhead is what each write of an edit counts for in an upload's size. Clients count with it too.
const writeOverhead = 128

// editBytes returns what an edit counts for in an upload's size.
func editBytes(message *syncgatev1.Edit) int64 {
	return int64(writeOverhead*len(message.GetWriteIds()) + len(message.GetBase()) + len(message.GetValue()))
}

// readEdits gives a run's rows their edits.
func readEdits(messages []*syncgatev1.Edit, rows []*Row, bytesLeft *int64) error {
	for i, message := range messages {
		if *bytesLeft -= editBytes(message); *bytesLeft < 0 {
			return errTooManyBytes
		}
		if int(message.GetRow()) >= len(rows) {
			return fmt.Errorf("edits[%d]: the run has no row %d", i, message.GetRow())
		}
		if err := rows[message.GetRow()].addEdit(message); err != nil {
			return fmt.Errorf("edits[%d]: %w", i, err)
		}
	}
	return nil
}

func (r *Row) addEdit(message *syncgatev1.Edit) (err error) {
	column, e := payload.FoldName(message.GetColumn()), edits.Edit{HasBase: len(message.GetBase()) > 0}
	isBadID := func(id []byte) bool { return len(id) != idBytes }
	switch {
	case r.Kind != packed.Write && r.Kind != packed.Insert:
		return errors.New("only a write or an insert has edits")
	case column == "" || len(column) > maxNameBytes:
		return fmt.Errorf("its column needs a name of 1 to %d bytes", maxNameBytes)
	case len(message.GetWriteIds()) == 0 || slices.ContainsFunc(message.GetWriteIds(), isBadID):
		return fmt.Errorf("it needs the ids of its writes, of %d bytes each", idBytes)
	}
	for _, id := range message.GetWriteIds() {
		e.IDs = append(e.IDs, edits.ID(id))
	}
	if e.HasBase {
		if e.Base, err = packed.ReadValue(message.GetBase()); err != nil {
			return fmt.Errorf("its base: %w", err)
		}
	}
	if len(message.GetValue()) > 0 {
		if e.Value, err = packed.ReadValue(message.GetValue()); err != nil {
			return fmt.Errorf("its value: %w", err)
		}
	} else if at := slices.Index(r.columns, column); at >= 0 {
		// The cell's value has been counted once, so it cannot stand for that of many edits.
		if r.sharedValues == nil {
			r.sharedValues = map[int]bool{}
		}
		if r.sharedValues[at] {
			return errors.New("only one edit of a cell may leave out its value")
		}
		e.Value, r.sharedValues[at] = r.Cells[at].Value, true
	}
	if r.Edits == nil {
		r.Edits = map[string][]edits.Edit{}
	}
	r.Edits[column] = append(r.Edits[column], e)
	return nil
}

// NoteMergeConflict records that an edit has replaced a part of what someone else had written. isMixed says that the cell now
// has merged, which is not the device's value.
func (r *Row) NoteMergeConflict(column string, serverValue, merged payload.Value, isMixed bool) {
	r.NoteConflict(column, serverValue, true)
	if isMixed {
		r.Outcome.Conflicts[len(r.Outcome.Conflicts)-1].MergedValue = r.upload.packConflictValue(merged)
	}
}

// HasOldBases reports whether the bases of the row's edits may have text that was dismissed, or lost in a restore of the server.
func (r *Row) HasOldBases() bool { return r.upload.HasOldBases }

func (r *Row) landedWriteIDs() (ids [][]byte) {
	for _, id := range r.LandedWrites {
		ids = append(ids, id[:])
	}
	return ids
}

// MergingColumns lists those of the device's columns that merge on the server, under the device's names.
func (s Schema) MergingColumns(server []*syncgatev1.Table) (merging []*syncgatev1.DeviceTable) {
	for _, table := range server {
		// Every reply has this list, and most tables have no such column.
		if !slices.ContainsFunc(table.GetColumns(), func(c *syncgatev1.Column) bool { return c.GetMerge() != "" }) {
			continue
		}
		for _, name := range s.TablesAmong(table.GetName(), table.GetFormerNames()) {
			var columns []string
			for _, column := range table.GetColumns() {
				if column.GetMerge() != "" {
					columns = append(columns, s.ColumnsAmong(name, column.GetName(), column.GetFormerNames())...)
				}
			}
			if columns != nil {
				merging = append(merging, &syncgatev1.DeviceTable{Name: name, Columns: columns})
			}
		}
	}
	return merging
}
