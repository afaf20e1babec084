package clientschema

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

const randomUUIDSQL = `(lower(
    hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) || '-' ||
    substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))))`

// SQL returns the tables and indexes that a client creates, without the triggers that capture writes.
func (s Schema) SQL() string {
	var out strings.Builder
	out.WriteString("-- Written by `syncgate schema --lang sql`. A client creates these tables by itself, so this is for reading and for tools.\n")
	for _, table := range s.Tables {
		fmt.Fprintf(&out, "\nCREATE TABLE %s (\n", quote(table.Name))
		for _, column := range table.Columns {
			if remark := column.remark(); remark != "" {
				fmt.Fprintf(&out, "  -- %s\n", remark)
			}
			fmt.Fprintf(&out, "  %s,\n", column.definition())
		}
		fmt.Fprintf(&out, "  PRIMARY KEY (%s)\n);\n", quote(table.key()...))
		for _, index := range table.Indexes {
			name := table.Name + " (" + strings.Join(index, ", ") + ")"
			fmt.Fprintf(&out, "CREATE INDEX %s ON %s (%s);\n", quote(name), quote(table.Name), quote(index...))
		}
	}
	return out.String()
}

func (c Column) definition() string {
	definition := quote(c.Name) + " " + c.Type
	if c.Key && c.Type == "INTEGER" {
		// An INTEGER key would be the rowid, which SQLite makes up if an insert leaves it out.
		definition = quote(c.Name) + " INT"
	}
	if c.Key {
		definition += " NOT NULL"
	}
	if c.RandomUUID {
		definition += " DEFAULT " + randomUUIDSQL
	} else if c.Default != "" {
		definition += " DEFAULT " + c.Default
	}
	return definition
}

// quote quotes names, and puts commas between them.
func quote(names ...string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = pgx.Identifier{name}.Sanitize()
	}
	return strings.Join(quoted, ", ")
}
