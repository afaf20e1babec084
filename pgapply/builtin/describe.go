package builtin

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply"
)

// Tables implements [pgapply.Catalogue]. Parents come before their children.
func (c *catalogue) Tables(ctx context.Context, tx *pgapply.Tx) (tables []pgapply.Table, err error) {
	a, err := c.access(ctx, tx)
	if err != nil {
		return nil, err
	}
	for _, v := range a.tables {
		if !v.canRead {
			continue
		}
		t := pgapply.Table{Name: v.Name, Schema: v.Schema}
		for _, col := range v.Columns {
			if v.readable[col.index] {
				t.Columns = append(t.Columns, pgapply.Column{
					Name: col.Name, PostgresType: col.DeclaredType, SQLiteType: col.codec.SQLiteType,
					PrimaryKey: col.Key != nil, NotNull: col.NotNull, SQLiteDefault: v.sqliteDefault(col),
				})
			}
		}
		tables = append(tables, t.WithSQLiteSchema())
	}
	return tables, nil
}

var constantDefault = regexp.MustCompile(`^(?:(-?[\d.]+|true|false)|'((?:[^']|'')*)'::[\w ."]+(?:\[\])?)$`)

// sqliteDefault returns a constant default as a SQLite literal. Any other is left to the server.
func (v *tableAccess) sqliteDefault(col *column) string {
	parts := constantDefault.FindStringSubmatch(col.Default)
	settingsMatter := slices.Contains([]uint32{pgtype.TimestamptzOID, pgtype.TimestampOID, pgtype.DateOID, pgtype.IntervalOID}, col.Type.OID)
	if parts == nil || !v.insertable[col.index] || col.Key != nil || settingsMatter {
		return ""
	}
	return col.codec.FromText(parts[1] + strings.ReplaceAll(parts[2], "''", "'")).String()
}
