package file

import (
	"fmt"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
)

// Names are those of a table or a column.
type Names struct {
	Name string `json:"name"`
	// OtherNames has every other name that it has had, here or on the server.
	OtherNames []string `json:"otherNames"`
}

// Table is a synced table. A file's tables and columns are only ever added to, so their positions can name them.
type Table struct {
	Names
	// Rank is its place in the last schema that had it, where parents come before their children.
	Rank    int       `json:"rank"`
	Columns []*Column `json:"columns"`
	// Key has the positions of the key's columns, and Indexes those of each index.
	Key     []int   `json:"key"`
	Indexes [][]int `json:"indexes"`
}

// Column is a column of a synced table.
type Column struct {
	Names
	Type          string `json:"type"`
	Default       string `json:"default,omitempty"`
	ServerDefault bool   `json:"serverDefault,omitempty"`
	RandomUUID    bool   `json:"randomUUID,omitempty"`
	// Merges is set once a schema or the server has said that the column's edits merge.
	Merges bool `json:"merges,omitempty"`
	// Retired is set if the schema that the file was last opened with lacks the column.
	Retired bool `json:"retired,omitempty"`
}

type named interface{ names() Names }

func (n Names) names() Names { return n }

func (n Names) quoted() string { return sqlite.QuoteName(n.Name) }

// findNamed returns the position of a table or a column by its present name, or else by another that it has had, or -1.
func findNamed[T named](all []T, name string) int {
	isWanted := func(other string) bool { return sqlite.SameName(other, name) }
	for _, matches := range []func(T) bool{
		func(one T) bool { return one.names().Name == name },
		func(one T) bool { return isWanted(one.names().Name) },
		func(one T) bool { return slices.ContainsFunc(one.names().OtherNames, isWanted) },
	} {
		if at := slices.IndexFunc(all, matches); at >= 0 {
			return at
		}
	}
	return -1
}

// findTable returns nil if the file lacks the table.
func (s *State) findTable(name string) *Table {
	if at := findNamed(s.Tables, name); at >= 0 {
		return s.Tables[at]
	}
	return nil
}

// recordedTable is for a name in one of the client's own tables. If no table has it, the session fails.
func (f *File) recordedTable(name string) *Table {
	table := f.findTable(name)
	if table == nil {
		f.Fail(fault.DamagedFile.Errorf("the client's own tables name %q, which is not synced; copy out what is unsent, and sync into a new file", name))
		return &Table{Columns: []*Column{{}}, Key: []int{0}}
	}
	return table
}

func (t *Table) columnsAt(positions []int) []*Column {
	return mapped(positions, func(position int) *Column { return t.Columns[position] })
}

func (t *Table) keyColumns() []*Column { return t.columnsAt(t.Key) }

func (t *Table) namesAt(positions []int) []string {
	return mapped(t.columnsAt(positions), func(c *Column) string { return c.Name })
}

// listAt returns the quoted names of some columns, with commas between them.
func (t *Table) listAt(positions []int) string {
	return strings.Join(mapped(t.namesAt(positions), sqlite.QuoteName), ", ")
}

// cellPositions returns those of the columns outside the key.
func (t *Table) cellPositions() (positions []int) {
	for position := range t.Columns {
		if !slices.Contains(t.Key, position) {
			positions = append(positions, position)
		}
	}
	return positions
}

// positionsOf has -1 for a column that the table lacks.
func (t *Table) positionsOf(names []string) []int {
	return mapped(names, func(name string) int { return findNamed(t.Columns, name) })
}

// storedKeySQL returns SQL for a row's key as the client's own tables have it.
func (t *Table) storedKeySQL(row string) string {
	if len(t.Key) == 1 {
		// The plus keeps the column's affinity out of comparisons.
		return "+" + row + "." + t.listAt(t.Key)
	}
	parts := mapped(t.keyColumns(), func(c *Column) string { return "quote(" + row + "." + c.quoted() + ")" })
	return strings.Join(parts, " || ',' || ")
}

// sameKeySQL matches the row "t" with the key in "given", which starts at one of the columns of a VALUES list.
func (t *Table) sameKeySQL(firstColumn int) string {
	var parts []string
	for i, column := range t.keyColumns() {
		parts = append(parts, fmt.Sprintf("t.%s = given.column%d", column.quoted(), firstColumn+i))
	}
	return strings.Join(parts, " AND ")
}
