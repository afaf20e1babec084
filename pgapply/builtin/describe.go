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
				column.SQLiteDefault, column.Merge = t.sqliteDefault(col), col.Merge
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

var constantExpression = regexp.MustCompile(`^(?:(-?[\d.]+|true|false)|'((?:[^']|'')*)'::[\w ."]+(?:\[\])?)$`)

// constantDefault returns the column's default as devices have it. If that is no constant, it returns NULL and false.
func (c *column) constantDefault() (payload.Value, bool) {
	parts := constantExpression.FindStringSubmatch(c.Default)
	settingsMatter := slices.Contains([]uint32{pgtype.TimestamptzOID, pgtype.TimestampOID, pgtype.DateOID, pgtype.IntervalOID}, c.Type.OID)
	if parts == nil || settingsMatter {
		return payload.Value{}, false
	}
	return c.Codec.FromText(parts[1] + strings.ReplaceAll(parts[2], "''", "'")), true
}

// sqliteDefault returns a constant default as a SQLite literal. For any other it returns "", and the server fills it in.
func (t *tableAccess) sqliteDefault(col *column) string {
	value, isConstant := col.constantDefault()
	if !isConstant || !t.insertable[col.index] || col.Key != nil {
		return ""
	}
	return value.String()
}
