package extension

import (
	"embed"
	"fmt"
	"strings"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/sqltemplate"
)

//go:embed sql
var sqlFiles embed.FS

var (
	templates     = sqltemplate.Load(sqlFiles)
	privilegesSQL = templates.Render("privileges", nil)
)

// tableSQL is what the templates in the folder sql know of a table.
type tableSQL struct {
	Table, Clocks, NameLiteral string
	// Extension is the extension's schema.
	Extension  string
	Key, Cells []columnSQL
}

type columnSQL struct {
	Name, Equal string
	// Given is the column's value in the one row of texts that syncgate.cloudsync_payload_apply passes on.
	Given  string
	column *column
}

// Cast returns SQL that turns a text into the column's type.
func (c columnSQL) Cast(text string) string { return c.column.Cast(text) }

func (t *table) forTemplate(cells []*column) tableSQL {
	data := tableSQL{Table: t.Relation, Clocks: t.Clocks, NameLiteral: "'" + strings.ReplaceAll(t.Name, "'", "''") + "'"}
	describe := func(col *column) columnSQL {
		given := fmt.Sprintf("$1[%d][1]", len(data.Key)+len(data.Cells)+1)
		return columnSQL{Name: col.SQLName, Given: col.Cast(given), column: col}
	}
	for _, col := range t.key {
		described := describe(col)
		described.Equal = col.Key.Equality
		data.Key = append(data.Key, described)
	}
	for _, col := range cells {
		data.Cells = append(data.Cells, describe(col))
	}
	return data
}

func (c *catalogue) readStatement(t *table) string {
	data := t.forTemplate(t.cells)
	data.Extension = c.Schema
	return templates.Render("rows_by_key", data)
}

func (c *catalogue) clockChanges(tables []*table) string {
	var described []tableSQL
	for _, t := range tables {
		described = append(described, t.forTemplate(nil))
	}
	return templates.Render("clock_changes", map[string]any{"Tables": described, "Sites": c.Sites, "RowMarker": payload.RowMarker})
}
