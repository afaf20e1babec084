package file

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

const (
	maxTables    = 2000
	maxColumns   = 1600
	maxNameBytes = 255
)

var (
	reservedName = regexp.MustCompile(`^(syncgate|sqlite)_`)
	literal      = regexp.MustCompile(`(?i)^(NULL|-?\d+(\.\d+)?(e[+-]?\d+)?|'([^'\x00]|'')*'|x'([0-9a-f]{2})*')$`)
)

// CheckSchema says what is wrong with a schema, as the rest of a sentence about it. Its names, types and defaults become
// SQL, so nothing else may pass.
func CheckSchema(tables []*Table) error {
	if err := checkNames(tables, "tables", maxTables); err != nil {
		return err
	}
	for _, t := range tables {
		if err := checkNames(t.Columns, fmt.Sprintf("columns of %q", t.Name), maxColumns); err != nil {
			return err
		}
		switch {
		case reservedName.MatchString(sqlite.Fold(t.Name)):
			return fmt.Errorf("has the table %q, and names that start like that are reserved", t.Name)
		case len(t.Key) == 0:
			return fmt.Errorf("gives %q no key", t.Name)
		case slices.ContainsFunc(t.Indexes, func(index []int) bool { return len(index) == 0 || slices.Contains(index, -1) }):
			return fmt.Errorf("has an index of %q that is no list of its columns", t.Name)
		}
		for _, c := range t.Columns {
			if !slices.Contains([]string{"INTEGER", "REAL", "TEXT", "BLOB"}, c.Type) {
				return fmt.Errorf("gives %q of %q the unknown type %q", c.Name, t.Name, c.Type)
			}
			if c.Default != "" && !literal.MatchString(c.Default) {
				return fmt.Errorf("gives %q of %q a default that is no SQLite literal", c.Name, t.Name)
			}
		}
	}
	return nil
}

func checkNames[T named](all []T, what string, most int) error {
	if len(all) > most {
		return fmt.Errorf("has %d %s, and the limit is %d", len(all), what, most)
	}
	seen := map[string]bool{}
	for _, one := range all {
		name := one.names().Name
		if name == "" || len(name) > maxNameBytes || strings.Contains(name, "\x00") || !utf8.ValidString(name) || seen[sqlite.Fold(name)] {
			return fmt.Errorf("has the bad or repeated name %.300q among its %s", name, what)
		}
		seen[sqlite.Fold(name)] = true
	}
	return nil
}

// SchemaOf returns the schema of a file that follows the server. It is the one that `syncgate schema` writes.
func SchemaOf(described []*syncgatev1.Table) (tables []*Table) {
	for _, d := range described {
		if reservedName.MatchString(sqlite.Fold(d.GetName())) {
			continue
		}
		t := &Table{Names: Names{d.GetName(), d.GetFormerNames()}, Columns: mapped(d.GetColumns(), columnOf)}
		for position, column := range d.GetColumns() {
			if column.GetPrimaryKey() {
				t.Key = append(t.Key, position)
			}
		}
		for _, index := range d.GetIndexes() {
			t.Indexes = append(t.Indexes, t.positionsOf(index.GetColumns()))
		}
		for _, foreignKey := range d.GetForeignKeys() {
			t.Indexes = append(t.Indexes, t.positionsOf(foreignKey.GetColumns()))
		}
		tables = append(tables, t)
	}
	return tables
}

func columnOf(d *syncgatev1.Column) *Column {
	column := &Column{Names: Names{d.GetName(), d.GetFormerNames()}, Type: d.GetSqliteType(), RandomUUID: d.GetPrimaryKey() && d.GetRandomUuid()}
	column.Merges = d.GetMerge() != ""
	if literal.MatchString(d.GetSqliteDefault()) {
		column.Default = d.GetSqliteDefault()
	} else {
		column.ServerDefault = !d.GetPrimaryKey() && (d.GetServerDefault() || d.GetSqliteDefault() != "")
	}
	return column
}
