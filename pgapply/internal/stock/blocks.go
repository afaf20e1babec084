package stock

import "strings"

// blockSeparator joins the name of a column and the position of one line in it.
const blockSeparator = "\x1f"

// SplitBlock takes apart the name of a cell. A text that merges line by line is pushed as one cell for each line, named
// after the column and the line's position. For any other cell, column is the whole name and block is empty.
// column + block is always the name.
func SplitBlock(name string) (column, block string) {
	if at := strings.Index(name, blockSeparator); at >= 0 {
		return name[:at], name[at:]
	}
	return name, ""
}
