package client

import (
	"slices"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
)

// Schema has the synced tables of an app. `syncgate schema --lang go` writes one, and what `--lang json` writes decodes into one.
type Schema struct {
	// Tables has parents before their children.
	Tables []Table `json:"tables"`
}

// Table is a synced table.
type Table struct {
	Name string `json:"name"`
	// FormerNames lets a file that has the table under one of these rename it.
	FormerNames []string `json:"formerNames,omitempty"`
	Columns     []Column `json:"columns"`
	// Indexes has the names of the columns of each.
	Indexes [][]string `json:"indexes,omitempty"`
}

// Column is a column of a synced table.
type Column struct {
	Name        string   `json:"name"`
	FormerNames []string `json:"formerNames,omitempty"`
	// Type is INTEGER, REAL, TEXT or BLOB.
	Type string `json:"type"`
	// Key is set for each column of the primary key. They must be in the server's order.
	Key bool `json:"key,omitempty"`
	// Default is a constant default, as a SQLite literal such as 0 or 'new'.
	Default string `json:"default,omitempty"`
	// ServerDefault is set if the server fills the column in where an insert leaves it NULL.
	ServerDefault bool `json:"serverDefault,omitempty"`
	// RandomUUID gives a key column a random uuid if an insert leaves it out.
	RandomUUID bool `json:"randomUUID,omitempty"`
	// Merge is how the server merges concurrent edits: counter, text, json, set or latest. It is empty for the default rule.
	Merge string `json:"merge,omitempty"`
}

func (s *Schema) toTables() (tables []*file.Table, err error) {
	for _, t := range s.Tables {
		table := &file.Table{Names: file.Names{Name: t.Name, OtherNames: t.FormerNames}}
		for position, c := range t.Columns {
			table.Columns = append(table.Columns, &file.Column{
				Names: file.Names{Name: c.Name, OtherNames: c.FormerNames}, Type: c.Type,
				Default: c.Default, ServerDefault: c.ServerDefault, RandomUUID: c.RandomUUID, Merges: c.Merge != "",
			})
			if c.Key {
				table.Key = append(table.Key, position)
			}
		}
		for _, names := range t.Indexes {
			var index []int
			for _, name := range names {
				index = append(index, slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }))
			}
			table.Indexes = append(table.Indexes, index)
		}
		tables = append(tables, table)
	}
	if err := file.CheckSchema(tables); err != nil {
		return nil, fault.InvalidArgument.Errorf("the schema %w; write it again with: syncgate schema --lang go", err)
	}
	return tables, nil
}
