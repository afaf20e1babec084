package testkit

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/payload"
)

// Cells maps column names to anything that [Value] accepts.
type Cells map[string]any

// Key is a primary key of several columns. A key of one column is written as its bare value.
type Key []any

// Value converts nil, a bool, an integer, a float64, a string or bytes to what SQLite would store.
func Value(from any) payload.Value {
	switch v := from.(type) {
	case nil:
		return payload.Value{}
	case payload.Value:
		return v
	case bool:
		if v {
			return payload.Integer(1)
		}
		return payload.Integer(0)
	case int:
		return payload.Integer(int64(v))
	case int64:
		return payload.Integer(v)
	case float64:
		return payload.Float(v)
	case string:
		return payload.Text(v)
	case []byte:
		return payload.Blob(v)
	default:
		panic(fmt.Sprintf("SQLite has no value for a %T", from))
	}
}

// EncodeKey encodes a bare value or a [Key].
func EncodeKey(key any) payload.Key {
	parts, composite := key.(Key)
	if !composite {
		parts = Key{key}
	}
	var values []payload.Value
	for _, part := range parts {
		values = append(values, Value(part))
	}
	return payload.NewKey(values...)
}

// Rows is the content of a table or the result of a query.
type Rows [][]payload.Value

// Lines writes each row with "|" between its values and text unquoted, as in "n1|3|NULL". The lines are sorted.
func (rows Rows) Lines() []string {
	return rows.format(func(v payload.Value) string {
		if v.Type() == payload.TypeText {
			return v.Data()
		}
		return v.String()
	})
}

func (rows Rows) format(show func(payload.Value) string) (lines []string) {
	for _, row := range rows {
		var values []string
		for _, v := range row {
			values = append(values, show(v))
		}
		lines = append(lines, strings.Join(values, "|"))
	}
	slices.Sort(lines)
	return lines
}

// expectLines compares got, which is sorted, with want in any order.
func expectLines(t testing.TB, what string, got, want []string) {
	t.Helper()
	want = slices.Sorted(slices.Values(want))
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %d rows, want %d\nunexpected: %.200q\n   missing: %.200q",
			what, len(got), len(want), firstNotIn(got, want), firstNotIn(want, got))
	}
}

func firstNotIn(lines, sorted []string) (absent []string) {
	const shown = 10
	for _, line := range lines {
		if _, found := slices.BinarySearch(sorted, line); !found && len(absent) < shown {
			absent = append(absent, line)
		}
	}
	return absent
}

func rowFromPostgres(row pgx.CollectableRow) ([]payload.Value, error) {
	decoded, err := row.Values()
	if err != nil {
		return nil, err
	}
	values := make([]payload.Value, len(decoded))
	for i, raw := range row.RawValues() {
		if raw == nil {
			continue
		}
		switch row.FieldDescriptions()[i].DataTypeOID {
		case pgtype.Int2OID:
			values[i] = Value(int(decoded[i].(int16)))
		case pgtype.Int4OID:
			values[i] = Value(int(decoded[i].(int32)))
		case pgtype.Int8OID, pgtype.Float8OID, pgtype.BoolOID, pgtype.ByteaOID:
			values[i] = Value(decoded[i])
		default:
			values[i] = payload.Text(string(raw))
		}
	}
	return values, nil
}
