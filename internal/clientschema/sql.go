package clientschema

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
)

const randomUUIDSQL = `(lower(
    hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) || '-' ||
    substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))))`

// SQL returns the tables and indexes that a client creates, without the triggers that capture writes.
func (s Schema) SQL() string {
	var out strings.Builder
	out.WriteString("-- Written by `syncgate schema --lang sql`. A client creates these tables by itself, so this is for reading and for tools.\n")
	taken := takenNames{}
	for _, table := range s.Tables {
		taken[payload.FoldName(table.Name)] = true
	}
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
			name := taken.claim(table.Name + " (" + strings.Join(index, ", ") + ")")
			fmt.Fprintf(&out, "CREATE INDEX %s ON %s (%s);\n", quote(name), quote(table.Name), quote(index...))
		}
	}
	return out.String()
}

// takenNames has the folded names of tables and indexes, which must all differ in SQLite.
type takenNames map[string]bool

// claim returns a name that is still free: the wanted one, with a number after it if need be.
func (taken takenNames) claim(wanted string) string {
	name := wanted
	for n := 2; taken[payload.FoldName(name)]; n++ {
		name = fmt.Sprint(wanted, " ", n)
	}
	taken[payload.FoldName(name)] = true
	return name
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
