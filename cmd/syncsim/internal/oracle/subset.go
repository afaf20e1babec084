package oracle

import (
	"maps"
	"slices"
)

// Subset is what a device has asked to hold, by the first names of tables and columns.
type Subset map[string]Part

// Part is the part of one table.
type Part struct {
	None bool
	// Column is among Values, or with Except is not. With From, it is at least that.
	Column, From string
	Values       []string
	Except       bool
	// Via is a column that is named after its parent's table, as project is after projects.
	Via string
	// Columns, unless it is nil, has those that are held besides the key.
	Columns []string
}

// Narrow returns the part of the visible rows that a device with this subset is to hold.
func (s Subset) Narrow(visible Rows) Rows {
	held := Rows{}
	for id, row := range visible {
		if !s.has(visible, id) {
			continue
		}
		held[id] = maps.Clone(row)
		if columns := s[id.Table].Columns; columns != nil {
			maps.DeleteFunc(held[id], func(column, _ string) bool {
				return !slices.Contains(columns, column) && !slices.Contains(KeyColumns[id.Table], column)
			})
		}
	}
	return held
}

func (s Subset) has(visible Rows, id RowID) bool {
	part, row := s[id.Table], visible[id]
	switch {
	case row == nil || part.None:
		return false
	case part.Via != "" && !s.has(visible, RowID{part.Via + "s", row[part.Via]}):
		return false
	case part.From != "":
		return row[part.Column] >= part.From
	}
	return part.Column == "" || slices.Contains(part.Values, row[part.Column]) != part.Except
}
