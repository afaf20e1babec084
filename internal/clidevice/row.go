package clidevice

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
)

// Row is one write as typed on a command line.
type Row struct {
	Table string
	// Cells are each COLUMN=VALUE, and include the key.
	Cells  []string
	Nulls  []string
	Delete bool
}

// Change reads a row by its table's column types, so that text such as 007 is never taken for a number.
func (d *Device) Change(ctx context.Context, row Row) (*syncgatev1.Change, error) {
	list, err := d.rpc.ListTables(ctx, connect.NewRequest(&syncgatev1.ListTablesRequest{}))
	if err != nil {
		return nil, err
	}
	table, err := named(list.Msg.GetTables(), "table", row.Table)
	if err != nil {
		return nil, err
	}
	change := &syncgatev1.Change{Table: table.GetName(), Deleted: row.Delete}
	if change.Values, err = row.values(table); err != nil {
		return nil, err
	}
	for _, column := range table.GetColumns() {
		if !column.GetPrimaryKey() {
			continue
		}
		value, given := change.Values[column.GetName()]
		if !given {
			return nil, fmt.Errorf("the key is incomplete; add %s=VALUE", column.GetName())
		}
		change.Key = append(change.Key, value)
		delete(change.Values, column.GetName())
	}
	return change, nil
}

func (r Row) values(table *syncgatev1.Table) (map[string]*syncgatev1.Value, error) {
	values := map[string]*syncgatev1.Value{}
	for i, cell := range slices.Concat(r.Cells, r.Nulls) {
		name, text, hasValue := strings.Cut(cell, "=")
		if isCell := i < len(r.Cells); hasValue != isCell {
			return nil, fmt.Errorf("%q: write COLUMN=VALUE, or --null COLUMN", cell)
		}
		column, err := named(table.GetColumns(), "column", name)
		if err != nil {
			return nil, err
		}
		if values[column.GetName()] != nil {
			return nil, fmt.Errorf("the column %s is given twice", name)
		}
		var value payload.Value
		if hasValue {
			if value, err = parseValue(column, text); err != nil {
				return nil, fmt.Errorf("%s does not fit the type %s: %w", cell, column.GetPostgresType(), err)
			}
		}
		values[column.GetName()] = messages.Value(value)
	}
	return values, nil
}

func parseValue(column *syncgatev1.Column, text string) (payload.Value, error) {
	switch strings.ToUpper(column.GetSqliteType()) {
	case "INTEGER":
		if digit, isTruth := map[string]string{"false": "0", "true": "1"}[text]; isTruth {
			text = digit
		}
		n, err := strconv.ParseInt(text, 10, 64)
		return payload.Integer(n), err
	case "REAL":
		f, err := strconv.ParseFloat(text, 64)
		return payload.Float(f), err
	case "BLOB":
		data, err := hex.DecodeString(text)
		return payload.Blob(data), err
	default:
		return payload.Text(text), nil
	}
}

func named[T interface{ GetName() string }](list []T, kind, name string) (none T, err error) {
	var names []string
	for _, item := range list {
		if payload.FoldName(item.GetName()) == payload.FoldName(name) {
			return item, nil
		}
		names = append(names, item.GetName())
	}
	return none, fmt.Errorf("this token sees no synced %s %q; it sees %q", kind, name, names)
}
