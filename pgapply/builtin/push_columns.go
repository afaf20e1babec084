package builtin

import (
	"slices"

	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// matchColumns returns an intent's cells by the index of their column, with a nil column where the row has no cell.
// droppedColumn names one that has a value for a column which the table no longer has.
func (t *table) matchColumns(in pushed.Intent) (cells []cellWrite, droppedColumn string, refusal *pushed.Refusal) {
	cells = make([]cellWrite, len(t.Columns))
	var unusable []string
	for name, cell := range in.Cells {
		switch col, known := t.byName[name]; {
		case !known || col != nil && col.Key != nil:
			unusable = append(unusable, name)
		case col == nil:
			if !cell.Value.IsNull() {
				droppedColumn = max(droppedColumn, name)
			}
		default:
			// A renamed column can come under both names, as when a waiting row is edited after the app was upgraded.
			if other := cells[col.index]; other.column == nil || cell.Beats(other.Cell) {
				cells[col.index] = cellWrite{column: col, Cell: cell}
			}
		}
	}
	if unusable != nil {
		// Taking the first by name gives the same message on each try.
		return nil, "", t.refuseColumn(slices.Min(unusable))
	}
	return cells, droppedColumn, nil
}

func (t *table) refuseColumn(name string) *pushed.Refusal {
	if column, block := adapter.SplitBlock(name); block != "" {
		return pushed.Refuse(pgapply.ReasonUnknownColumn, "column %q merges block by block, which the built-in engine does not support", column)
	}
	if t.byName[name] != nil {
		return pushed.Refuse(pgapply.ReasonInvalidValue, "column %q is part of the key, and cannot be sent as a value", name)
	}
	return pushed.UnknownColumn(name)
}
