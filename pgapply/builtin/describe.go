package builtin

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// Tables implements [pgapply.Catalogue]. Parents come before their children.
func (c *catalogue) Tables(ctx context.Context, tx *pgapply.Tx) (tables []pgapply.Table, err error) {
	a, err := c.access(ctx, tx)
	if err != nil {
		return nil, err
	}
	for _, t := range a.tables {
		if !t.canRead {
			continue
		}
		described := pgapply.Table{Name: t.Name, Schema: t.Schema}
		for _, col := range t.Columns {
			if t.readable[col.index] {
				column := col.Describe()
				column.SQLiteDefault = t.sqliteDefault(col)
				described.Columns = append(described.Columns, column)
			}
		}
		tables = append(tables, described.WithSQLiteSchema())
	}
	return tables, nil
}

// FormerNames returns the names that a table had before, or those of one of its columns.
func (c *catalogue) FormerNames(table, column string) []string {
	t := c.byName[payload.FoldName(table)]
	switch {
	case t != nil && column == "":
		return t.FormerNames
	case t != nil && t.column(column) != nil:
		return t.column(column).namesOnDevices[1:]
	}
	return nil
}

var constantDefault = regexp.MustCompile(`^(?:(-?[\d.]+|true|false)|'((?:[^']|'')*)'::[\w ."]+(?:\[\])?)$`)

// sqliteDefault returns a constant default as a SQLite literal. For any other it returns "", and the server fills it in.
func (t *tableAccess) sqliteDefault(col *column) string {
	parts := constantDefault.FindStringSubmatch(col.Default)
	settingsMatter := slices.Contains([]uint32{pgtype.TimestamptzOID, pgtype.TimestampOID, pgtype.DateOID, pgtype.IntervalOID}, col.Type.OID)
	if parts == nil || !t.insertable[col.index] || col.Key != nil || settingsMatter {
		return ""
	}
	return col.Codec.FromText(parts[1] + strings.ReplaceAll(parts[2], "''", "'")).String()
}
