package ledger

import "slices"

// LeaveOut records the columns that the subset leaves out now, and owes the held rows those that have come in. With clears
// it also owes them those that have gone, for a device that is sent NULL in their place.
func (t *Table) LeaveOut(columns []string, clears bool) {
	if t.OwedInPart.And(&t.Held); t.OwedInPart.IsEmpty() {
		t.OwedColumns = nil
	}
	for _, name := range slices.Concat(t.LeftOut, columns) {
		wasOut, isOut := slices.Contains(t.LeftOut, name), slices.Contains(columns, name)
		if wasOut == isOut {
			continue
		}
		t.OwedColumns = slices.DeleteFunc(t.OwedColumns, func(owed string) bool { return owed == name })
		if wasOut || clears {
			t.OwedColumns = append(t.OwedColumns, name)
			t.OwedInPart.Or(&t.Held)
		}
	}
	if t.LeftOut = columns; len(t.OwedColumns) == 0 || t.OwedInPart.IsEmpty() {
		t.OwedColumns = nil
		t.OwedInPart.Clear()
	}
}

// OwesCell reports whether a held row has yet to be sent a column that has entered or left the subset.
func (t *Table) OwesCell(id int64, column string) bool {
	return slices.Contains(t.OwedColumns, column) && t.OwedInPart.Contains(uint64(id))
}
