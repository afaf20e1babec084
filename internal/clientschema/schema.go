// Package clientschema writes the schema that an offline client opens its file with. docs/client-file.md has the format.
package clientschema

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Schema has parents before their children.
type Schema struct {
	Tables []Table `json:"tables"`
}

// Table is a synced table on a device.
type Table struct {
	Name        string     `json:"name"`
	FormerNames []string   `json:"formerNames,omitempty"`
	Columns     []Column   `json:"columns"`
	Indexes     [][]string `json:"indexes,omitempty"`
}

// Column is a column on a device.
type Column struct {
	Name        string   `json:"name"`
	FormerNames []string `json:"formerNames,omitempty"`
	Type        string   `json:"type"`
	Key         bool     `json:"key,omitempty"`
	// Default is a SQLite literal. ServerDefault is set for any other default, and RandomUUID where a key can get one locally.
	Default       string `json:"default,omitempty"`
	ServerDefault bool   `json:"serverDefault,omitempty"`
	RandomUUID    bool   `json:"randomUUID,omitempty"`
	// Merge is the kind that syncgate.merge_column has chosen.
	Merge string `json:"merge,omitempty"`

	postgresType string
	notNull      bool
}

var (
	reservedName = regexp.MustCompile(`(?i)^(syncgate|sqlite)_`)
	// literal leaves out constants that SQLite cannot write, such as infinity.
	literal = regexp.MustCompile(`(?i)^(NULL|-?\d+(\.\d+)?(e[+-]?\d+)?|'([^'\x00]|'')*'|x'([0-9a-f]{2})*')$`)
)

// FromTables converts the answer of ListTables. skipped has the tables whose names a client's file cannot have.
func FromTables(tables []*syncgatev1.Table) (schema Schema, skipped []string) {
	for _, described := range tables {
		if reservedName.MatchString(described.GetName()) {
			skipped = append(skipped, described.GetName())
			continue
		}
		table := Table{Name: described.GetName(), FormerNames: described.GetFormerNames()}
		for _, c := range described.GetColumns() {
			table.Columns = append(table.Columns, columnOf(c))
		}
		for _, index := range described.GetIndexes() {
			table.addIndex(index.GetColumns())
		}
		// Devices join by their foreign keys, whether or not the server has an index for that.
		for _, foreignKey := range described.GetForeignKeys() {
			table.addIndex(foreignKey.GetColumns())
		}
		schema.Tables = append(schema.Tables, table)
	}
	return schema, skipped
}

func columnOf(c *syncgatev1.Column) Column {
	column := Column{
		Name: c.GetName(), FormerNames: c.GetFormerNames(), Type: c.GetSqliteType(), Key: c.GetPrimaryKey(),
		RandomUUID: c.GetPrimaryKey() && c.GetRandomUuid(), Merge: c.GetMerge(), postgresType: c.GetPostgresType(), notNull: c.GetNotNull(),
	}
	if literal.MatchString(c.GetSqliteDefault()) {
		column.Default = c.GetSqliteDefault()
	} else {
		column.ServerDefault = !column.Key && (c.GetServerDefault() || c.GetSqliteDefault() != "")
	}
	return column
}

func (t *Table) key() (names []string) {
	for _, column := range t.Columns {
		if column.Key {
			names = append(names, column.Name)
		}
	}
	return names
}

// addIndex skips an index whose columns are the start of the key or of another index.
func (t *Table) addIndex(columns []string) {
	covers := func(other []string) bool {
		return len(other) >= len(columns) && slices.Equal(other[:len(columns)], columns)
	}
	if !covers(t.key()) && !slices.ContainsFunc(t.Indexes, covers) {
		t.Indexes = append(t.Indexes, columns)
	}
}

// sortsAsText reports whether the column has numbers that a device keeps as text, so as not to lose digits.
func (c Column) sortsAsText() bool {
	return strings.HasPrefix(c.postgresType, "numeric") && !strings.HasSuffix(c.postgresType, "]")
}

// JSON returns the schema with each column on a line, so that a change of it reads well in a diff.
func (s Schema) JSON() string {
	var tables []string
	for _, table := range s.Tables {
		var columns []string
		for _, column := range table.Columns {
			columns = append(columns, "        "+toJSON(column))
		}
		fields := []string{`"name": ` + toJSON(table.Name)}
		if table.FormerNames != nil {
			fields = append(fields, `"formerNames": `+toJSON(table.FormerNames))
		}
		fields = append(fields, "\"columns\": [\n"+strings.Join(columns, ",\n")+"\n      ]")
		if table.Indexes != nil {
			fields = append(fields, `"indexes": `+toJSON(table.Indexes))
		}
		tables = append(tables, "    {\n      "+strings.Join(fields, ",\n      ")+"\n    }")
	}
	return "{\n  \"tables\": [\n" + strings.Join(tables, ",\n") + "\n  ]\n}\n"
}

// toJSON is for strings and the types above, which always encode.
func toJSON(value any) string {
	encoded, _ := json.Marshal(value)
	return string(encoded)
}
