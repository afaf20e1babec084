package pgapply

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
)

// WithSQLiteSchema returns the table with its SQLiteSchema filled in.
//
// Only the key is NOT NULL, and there are no other constraints. The server checks those, because a device would silently
// drop a row that breaks one.
//
// Only syncgate's own packages need it.
func (t Table) WithSQLiteSchema() Table {
	var lines, key []string
	options := ""
	for _, c := range t.Columns {
		name := pgx.Identifier{c.Name}.Sanitize()
		line := name + " " + c.SQLiteType
		if c.PrimaryKey {
			line, key = line+" NOT NULL", append(key, name)
			if c.SQLiteType == "INTEGER" {
				options = ", 'cls', 1"
			}
		} else if c.SQLiteDefault != "" {
			line += " DEFAULT " + c.SQLiteDefault
		}
		lines = append(lines, line)
	}
	t.SQLiteSchema = fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (\n  %s,\n  PRIMARY KEY (%s)\n);\nSELECT cloudsync_init(%s%s);\n",
		pgx.Identifier{t.Name}.Sanitize(), strings.Join(lines, ",\n  "), strings.Join(key, ", "), payload.Text(t.Name), options)
	return t
}
