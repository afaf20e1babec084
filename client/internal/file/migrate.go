package file

import (
	"fmt"
	"slices"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// rowRecords are the client's tables that describe rows by their present key. reportRecords only report on them.
var (
	rowRecords    = []string{"syncgate_unsent", "syncgate_edits", "syncgate_clocks", "syncgate_sent", "syncgate_wanted", "syncgate_seen"}
	reportRecords = []string{"syncgate_refusals", "syncgate_conflicts", "syncgate_set_aside"}
)

// Migrate adds, renames and retypes what a schema asks for. It drops nothing: what an older app does not know of stays, and
// goes on syncing. It skips a table whose name, or whose new column's name, the app has used itself, and returns the first
// such error. Foreign keys must be off.
func (f *File) Migrate(schema []*Table) (clash error) {
	for rank, id := range matchNames(f.Tables, schema) {
		var before *Table
		if id >= 0 {
			before = f.Tables[id]
		} else {
			id = len(f.Tables)
		}
		after := mergeTable(before, schema[rank], rank)
		if toJSON(before) == toJSON(after) {
			continue
		}
		if problem := f.findClash(before, after); problem == "" {
			f.migrateTable(id, before, after)
		} else if clash == nil {
			clash = fault.SchemaConflict.Errorf("%s, and syncgate never takes one over; rename or drop the app's own", problem)
		}
	}
	f.Save()
	return clash
}

func (f *File) migrateTable(id int, before, after *Table) {
	f.withoutCapture(func() {
		f.dropTriggers(id)
		if before == nil {
			f.createTable(after.Name, after, nil)
			f.Tables = append(f.Tables, after)
		}
		if before == nil || f.alterTable(before, after) {
			f.describeAgain(id)
		}
		if before != nil {
			f.startRecording(after, slices.DeleteFunc(after.mergingPositions(), func(position int) bool {
				return position < len(before.Columns) && before.Columns[position].Merges
			}))
		}
		f.createIndexes(id, after)
		f.createTriggers(id, after)
	})
	f.describeAgain()
	f.Tables[id], f.SchemaDigest = after, ""
}

// describeAgain has the next upload tell the server of the tables, and ask for all rows of those at these positions.
func (s *State) describeAgain(refetched ...int) {
	s.Undescribed = append(append([]int{}, s.Undescribed...), refetched...)
	slices.Sort(s.Undescribed)
	s.Undescribed = slices.Compact(s.Undescribed)
}

// matchNames returns the position that the file has for each table or column of a schema, or -1. It goes by the name, or
// else by another one which nothing in the schema has taken.
func matchNames[T named](stored, wanted []T) []int {
	byName, free := map[string]int{}, slices.Clone(stored)
	for position, one := range stored {
		byName[sqlite.Fold(one.names().Name)] = position
	}
	take := func(name string) {
		free = slices.DeleteFunc(free, func(one T) bool { return sqlite.SameName(one.names().Name, name) })
	}
	for _, one := range wanted {
		take(one.names().Name)
	}
	return mapped(wanted, func(one T) int {
		if position, exists := byName[sqlite.Fold(one.names().Name)]; exists {
			return position
		}
		for _, name := range append([]string{one.names().Name}, one.names().OtherNames...) {
			if at := findNamed(free, name); at >= 0 {
				found := free[at].names().Name
				take(found)
				return byName[sqlite.Fold(found)]
			}
		}
		return -1
	})
}

// mergeNames takes the wanted name, and keeps all others.
func mergeNames(before, wanted Names) Names {
	others := append(slices.Concat(before.OtherNames, wanted.OtherNames), before.Name)
	slices.Sort(others)
	return Names{wanted.Name, slices.DeleteFunc(slices.Compact(others), func(name string) bool { return name == wanted.Name || name == "" })}
}

// mergeTable returns the table that has all of the schema's columns and indexes, and those that the file had.
func mergeTable(before, wanted *Table, rank int) *Table {
	if before == nil {
		before = &Table{}
	}
	merged := &Table{Names: mergeNames(before.Names, wanted.Names), Rank: rank, Indexes: append([][]int{}, before.Indexes...)}
	for _, column := range before.Columns {
		retired := *column
		retired.Retired = true
		merged.Columns = append(merged.Columns, &retired)
	}
	positions := matchNames(before.Columns, wanted.Columns)
	for i, column := range wanted.Columns {
		if positions[i] < 0 {
			positions[i], merged.Columns = len(merged.Columns), append(merged.Columns, &Column{})
		}
		kept := *column
		kept.Names = mergeNames(merged.Columns[positions[i]].Names, column.Names)
		kept.Merges = kept.Merges || merged.Columns[positions[i]].Merges
		merged.Columns[positions[i]] = &kept
	}
	inFile := func(inSchema []int) []int { return mapped(inSchema, func(i int) int { return positions[i] }) }
	merged.Key = inFile(wanted.Key)
	for _, index := range mapped(wanted.Indexes, inFile) {
		covers := func(other []int) bool { return len(other) >= len(index) && slices.Equal(other[:len(index)], index) }
		if !covers(merged.Key) && !slices.ContainsFunc(merged.Indexes, covers) {
			merged.Indexes = append(merged.Indexes, index)
		}
	}
	return merged
}

// findClash says which name of the app's own a table would take, or returns "".
func (f *File) findClash(before, after *Table) string {
	if before == nil || !sqlite.SameName(before.Name, after.Name) {
		if found := f.One(statements.FindObject, after.Name); found != nil {
			return fmt.Sprintf("the synced table %s has the name of a local %s", after.Name, found.Text(0))
		}
	}
	if before != nil {
		for _, column := range f.actualColumns(before.Name) {
			if before.positionNow(column.name) < 0 && after.positionNow(column.name) >= 0 {
				return fmt.Sprintf("the synced column %s.%s has the name of a local column", after.Name, column.name)
			}
		}
	}
	return ""
}

// alterTable returns whether the table's rows must be fetched again.
func (f *File) alterTable(before, after *Table) bool {
	hasNewKey := !slices.Equal(before.Key, after.Key)
	hasNewType := !slices.EqualFunc(before.Columns, after.Columns[:len(before.Columns)], func(a, b *Column) bool { return a.Type == b.Type })
	if hasNewKey {
		f.refuseUnsent(before)
	} else if hasNewType {
		f.saveUnsent(before)
	}
	if !sqlite.SameName(before.Name, after.Name) {
		f.Exec(fmt.Sprintf("ALTER TABLE %s RENAME TO %s", before.quoted(), after.quoted()))
	}
	if before.Name != after.Name {
		for _, records := range slices.Concat(rowRecords, reportRecords) {
			f.Exec(statements.Fill(statements.RenameRecords, statements.Parts{"records": records}), after.Name, before.Name)
		}
	}
	mustRebuild := hasNewKey
	for position, column := range after.Columns {
		if position >= len(before.Columns) {
			f.addColumn(after, *column)
			continue
		}
		old := before.Columns[position]
		if old.Name != column.Name {
			f.Exec(fmt.Sprintf("ALTER TABLE %s RENAME %s TO %s", after.quoted(), old.quoted(), column.quoted()))
		}
		mustRebuild = mustRebuild || old.definition(false) != column.definition(false)
	}
	if mustRebuild {
		f.rebuildTable(after)
	}
	return hasNewType || len(after.Columns) > len(before.Columns)
}

// saveUnsent copies the unsent cells of a table, because the new type of a column may change them, as INTEGER does '007'.
func (f *File) saveUnsent(t *Table) {
	rows := f.readUnsent(statements.OfTable, t.Name)
	if len(rows) > 0 {
		f.thaw()
	}
	f.Exec(statements.DropUnmarkedEdits)
	f.noteLastValues(t, rows)
	f.Exec(statements.FreezeEditsOfTable, t.Name)
	for some := range slices.Chunk(rows, readAhead) {
		for _, w := range f.readWrites(t, some) {
			f.Exec(statements.SaveCells, packed.Encode(t.Name, w.columns, w.row), w.unsent.allMarks().String(), w.unsent.id)
		}
	}
}

// refuseUnsent is for a table that gets another key. No write under the old one can be sent, so each is kept as a rejection.
func (f *File) refuseUnsent(t *Table) {
	f.startOver(false, unknownUpload)
	f.Exec(statements.FinalizeRefusals, t.Name)
	why := Refusal{Reason: "invalid_value", Message: "the table's key has changed since this write"}
	for some := range slices.Chunk(f.readUnsent(statements.OfTable, t.Name), readAhead) {
		f.ForRows(statements.AddRefusal, mapped(f.readWrites(t, some), why.record))
	}
	for _, records := range rowRecords {
		f.Exec(statements.Fill(statements.DeleteRecords, statements.Parts{"records": records}), t.Name)
	}
}
