package file

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// declaredType keeps an integer key from being the rowid. SQLite would make that up for an insert which leaves it out,
// and two devices' rows would merge.
func (c *Column) declaredType(isKey bool) string {
	if isKey && c.Type == "INTEGER" {
		return "INT"
	}
	return c.Type
}

// definition is the column's SQL after its name. Only the key has a constraint, so that no page can trip over one.
func (c *Column) definition(isKey bool) string {
	sql := c.declaredType(isKey)
	if isKey {
		sql += " NOT NULL"
	}
	if c.RandomUUID {
		return sql + " DEFAULT " + statements.RandomUUID
	} else if c.Default != "" {
		return sql + " DEFAULT " + c.Default
	}
	return sql
}

func (f *File) createTable(name string, t *Table, localColumns []string) {
	var definitions []string
	for position, column := range t.Columns {
		definitions = append(definitions, column.quoted()+" "+column.definition(slices.Contains(t.Key, position)))
	}
	definitions = append(append(definitions, localColumns...), "PRIMARY KEY ("+t.listAt(t.Key)+")")
	f.Exec(fmt.Sprintf("CREATE TABLE %s (\n  %s\n)", sqlite.QuoteName(name), strings.Join(definitions, ",\n  ")))
}

// addColumn leaves out a random default, which ALTER TABLE cannot give.
func (f *File) addColumn(t *Table, column Column) {
	column.RandomUUID = false
	f.Exec(fmt.Sprintf("ALTER TABLE %s ADD %s %s", t.quoted(), column.quoted(), column.definition(false)))
}

// createIndexes takes the table's position among the file's.
func (f *File) createIndexes(id int, t *Table) {
	for _, index := range t.Indexes {
		suffix := strings.Join(mapped(index, strconv.Itoa), "_")
		f.Exec(fmt.Sprintf("CREATE INDEX IF NOT EXISTS syncgate_%d_on_%s ON %s (%s)", id, suffix, t.quoted(), t.listAt(index)))
	}
}

// actualColumn is a column as SQLite has it.
type actualColumn struct {
	name, declaredType string
	isGenerated, isKey bool
}

func (f *File) actualColumns(table string) []actualColumn {
	return mapped(f.All(statements.ColumnsOf, table), func(row sqlite.Row) actualColumn {
		return actualColumn{name: row.Text(0), isGenerated: row.Bool(1), declaredType: row.Text(2), isKey: row.Bool(3)}
	})
}

// positionNow finds a column by its present name alone. It returns -1 for one of the app's own.
func (t *Table) positionNow(name string) int {
	return slices.IndexFunc(t.Columns, func(c *Column) bool { return sqlite.SameName(c.Name, name) })
}

// rebuildTable creates a table anew, for what ALTER TABLE cannot change. It keeps the rows, and the app's columns, indexes and triggers.
func (f *File) rebuildTable(t *Table) {
	definitions := sqlite.SplitDefinitions(f.One(statements.DefinitionOf, t.Name).Text(0))
	var localColumns, copied []string
	for position, column := range f.actualColumns(t.Name) {
		if t.positionNow(column.name) < 0 && position < len(definitions) {
			localColumns = append(localColumns, definitions[position])
		}
		if !column.isGenerated {
			copied = append(copied, sqlite.QuoteName(column.name))
		}
	}
	objects := f.All(statements.ObjectsOn, t.Name)
	f.createTable("syncgate_rebuilt", t, localColumns)
	f.Exec(statements.Fill(statements.ReplaceTable, statements.Parts{"table": t.quoted(), "columns": strings.Join(copied, ", ")}))
	if f.Err() != nil {
		// The script has stopped halfway, and the connection goes back to the app.
		f.Restore("PRAGMA ignore_check_constraints = OFF")
		f.Restore("PRAGMA legacy_alter_table = OFF")
	}
	for _, object := range objects {
		f.Exec(object.Text(0))
	}
}

// Empty drops everything, which leaves what counts as a new file. Foreign keys must be off.
func (f *File) Empty() {
	for _, object := range f.All(statements.AllObjects) {
		f.Exec(fmt.Sprintf("DROP %s IF EXISTS %s", object.Text(0), sqlite.QuoteName(object.Text(1))))
	}
	f.Exec("PRAGMA application_id = 0")
}
