package adapter

import (
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// VersionsMayMislead reports whether a push may have cells whose versions do not show if they were edited. For the rows
// that the device held before, the engine must then ask [Origin] about each cell.
func VersionsMayMislead(w pgapply.Writes) bool {
	return stock.MayFollowMigration(w.Fresh.SchemaHash, w.Upgraded, w.Repeat)
}

// CellFacts is what an engine knows of one pushed cell.
type CellFacts struct {
	Version int64
	// ColumnWasRenamed is set if the column has ever had another name.
	ColumnWasRenamed bool
	// HadServersValue is set if the device had been sent the value that the server has now.
	HadServersValue bool
	// DiffersFromServer is set unless the pushed value is known to be the server's.
	DiffersFromServer bool
}

// Origin says whether a cell of such a push is an edit.
func Origin(cell CellFacts) pushed.Origin {
	switch {
	case !stock.IsFromMigration(cell.Version):
		return pushed.ByVersion
	case stock.HidesEdit(cell.ColumnWasRenamed, cell.HadServersValue, cell.DiffersFromServer):
		return pushed.Edited
	}
	return pushed.NotEdited
}

// SplitBlock takes apart the name of a cell that holds one line of a text. For any other cell, block is empty.
// column + block is always the name.
func SplitBlock(name string) (column, block string) { return stock.SplitBlock(name) }
