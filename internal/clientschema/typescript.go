package clientschema

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	identifier = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	// unsafeInComment matches what could end a comment, or garble a terminal.
	unsafeInComment = regexp.MustCompile(`\*/|[\p{C}\p{Zl}\p{Zp}]`)
)

// TypeScript returns a module that exports the schema, and the types of rows to read and to insert.
func (s Schema) TypeScript() string {
	var out strings.Builder
	out.WriteString("// Written by `syncgate schema --lang ts`. Do not edit it: run that again after a migration.\n")
	out.WriteString("import type { Schema } from '@syncgate/client';\n\n")
	out.WriteString("/** A row of each table, as `SELECT *` returns it. */\n")
	s.writeInterface(&out, "Rows", func(c Column) (optional, nullable bool) {
		// A column that the server fills in is NULL until the row has synced.
		return false, !c.Key && (!c.notNull || c.ServerDefault)
	})
	out.WriteString("/** What an insert into each table must have, and may have. */\n")
	s.writeInterface(&out, "NewRows", func(c Column) (optional, nullable bool) {
		return c.RandomUUID || !c.Key && (!c.notNull || c.ServerDefault || c.Default != ""), !c.Key && !c.notNull
	})
	return out.String() + "export const schema: Schema = " + strings.TrimSpace(s.JSON()) + ";\n"
}

func (s Schema) writeInterface(out *strings.Builder, name string, form func(Column) (optional, nullable bool)) {
	fmt.Fprintf(out, "export interface %s {\n", name)
	for _, table := range s.Tables {
		fmt.Fprintf(out, "  %s: {\n", propertyName(table.Name))
		for _, column := range table.Columns {
			property, kind := propertyName(column.Name), column.typeScriptType()
			optional, nullable := form(column)
			if optional {
				property += "?"
			}
			if nullable {
				kind += " | null"
			}
			if remark := column.remark(); remark != "" {
				fmt.Fprintf(out, "    /** %s */\n", remark)
			}
			fmt.Fprintf(out, "    %s: %s;\n", property, kind)
		}
		out.WriteString("  };\n")
	}
	out.WriteString("}\n\n")
}

func propertyName(name string) string {
	if identifier.MatchString(name) {
		return name
	}
	return toJSON(name)
}

func (c Column) typeScriptType() string {
	switch {
	case c.Type == "BLOB":
		return "Uint8Array"
	case c.Type == "TEXT":
		return "string"
	case c.Type == "REAL" || c.postgresType == "integer" || c.postgresType == "smallint" || c.postgresType == "boolean":
		return "number"
	}
	return "number | bigint"
}

// remark says what a column's type on the device leaves unsaid, or is empty.
func (c Column) remark() string {
	postgresType := unsafeInComment.ReplaceAllString(c.postgresType, "?")
	var parts []string
	switch {
	case c.sortsAsText():
		parts = append(parts, postgresType+", kept as text with every digit. It sorts as text: order by CAST(… AS REAL).")
	case postgresType == "boolean":
		parts = append(parts, "boolean: 0 or 1.")
	case c.Type == "TEXT" && postgresType != "text":
		parts = append(parts, postgresType+".")
	}
	if c.ServerDefault {
		parts = append(parts, "The server fills it in if an insert leaves it NULL.")
	}
	if c.Merge != "" {
		parts = append(parts, "Concurrent edits merge as "+unsafeInComment.ReplaceAllString(c.Merge, "?")+".")
	}
	return strings.Join(parts, " ")
}
