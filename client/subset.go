package client

import (
	"context"
	"database/sql/driver"
	"maps"
	"math"
	"reflect"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/file"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// maxSubsetBytes is the gateway's limit too. Checking it here keeps a huge subset from failing the requests that carry writes.
const maxSubsetBytes = 100_000

// Subset narrows what a file holds, within what its user may read. A table that it does not name is whole.
// encoding/json reads it from the form that the other clients take.
//
//	client.Subset{
//		"tasks":    {Where: client.Where{"project": []string{"p1", "p2"}, "due": client.Compare{"gte": "2026-01-01"}}},
//		"comments": {Via: "task_id"},
//		"files":    {Columns: []string{"name", "size"}},
//		"audit":    {None: true},
//	}
type Subset map[string]TableSubset

// TableSubset is the part of one table that a file holds. A row must meet all that is set.
type TableSubset struct {
	// None leaves the whole table out.
	None  bool
	Where Where
	// Via is a column of a foreign key. The parent that it names must be in the subset.
	Via string
	// Columns are held besides the key, and the others are NULL. If it is nil, all are held.
	Columns []string
}

// Where has a condition for each of some columns: a value that it equals, a slice of such values, or a [Compare].
// A value is what database/sql takes as a parameter, and nil is NULL.
type Where map[string]any

// Compare has a value for each of the operators "gt", "gte", "lt", "lte" and "ne". The last also takes a slice, or nil.
type Compare map[string]any

var operators = map[string]syncgatev1.Operator{
	"gt": syncgatev1.Operator_OPERATOR_GT, "gte": syncgatev1.Operator_OPERATOR_GTE, "ne": syncgatev1.Operator_OPERATOR_NE,
	"lt": syncgatev1.Operator_OPERATOR_LT, "lte": syncgatev1.Operator_OPERATOR_LTE,
}

// SetSubset changes what the file holds. An empty or nil subset is everything. The file keeps it, and it works offline:
// rows come and go with the next sync, which also reports a name or a value that the gateway does not take.
func (c *Client) SetSubset(ctx context.Context, subset Subset) error {
	encoded, err := subset.encode()
	if err != nil {
		return err
	}
	return c.write(ctx, func(f *file.File) { f.SetSubset(encoded) })
}

func invalidSubset(format string, args ...any) error {
	return fault.InvalidArgument.Errorf("the subset "+format, args...)
}

// encode checks the form. Only the gateway can check the names and the values.
func (s Subset) encode() ([]byte, error) {
	message := &syncgatev1.Subset{Tables: map[string]*syncgatev1.TableSubset{}}
	for name, part := range s {
		table := &syncgatev1.TableSubset{None: part.None, Via: part.Via}
		if part.Columns != nil {
			table.Columns = &syncgatev1.ColumnList{Names: part.Columns}
		}
		for _, column := range slices.Sorted(maps.Keys(part.Where)) {
			conditions, err := conditionsOf(name, column, part.Where[column])
			if err != nil {
				return nil, err
			}
			table.Where = append(table.Where, conditions...)
		}
		message.Tables[name] = table
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		return nil, invalidSubset("has text that is not UTF-8; pass such a value as []byte")
	}
	if len(encoded) > maxSubsetBytes {
		return nil, invalidSubset("takes %d bytes, and the limit is %d; use fewer or shorter values", len(encoded), maxSubsetBytes)
	}
	return encoded, nil
}

func conditionsOf(table, column string, test any) (conditions []*syncgatev1.Condition, err error) {
	add := func(operator syncgatev1.Operator, given any) error {
		condition := &syncgatev1.Condition{Column: column, Operator: operator}
		for _, value := range listOf(given) {
			message, isValue := valueMessage(value)
			if !isValue {
				return invalidSubset("has a %T for %.100q of %.100q, which is no value; pass nil, text, a number, a boolean, a time or bytes",
					value, column, table)
			}
			condition.Values = append(condition.Values, message)
		}
		conditions = append(conditions, condition)
		return nil
	}
	if plain, isMap := test.(map[string]any); isMap {
		test = Compare(plain)
	}
	compare, isCompare := test.(Compare)
	if !isCompare {
		err = add(syncgatev1.Operator_OPERATOR_EQ, test)
		return conditions, err
	}
	if len(compare) == 0 {
		return nil, invalidSubset("has no operator for %.100q of %.100q; use gt, gte, lt, lte or ne", column, table)
	}
	for _, name := range slices.Sorted(maps.Keys(compare)) {
		operator, isKnown := operators[name]
		if !isKnown {
			return nil, invalidSubset("has the unknown operator %.100q for %.100q of %.100q; use gt, gte, lt, lte or ne", name, column, table)
		}
		if err := add(operator, compare[name]); err != nil {
			return nil, err
		}
	}
	return conditions, nil
}

// listOf returns the items of a slice, or else the one value. Bytes are one value.
func listOf(given any) []any {
	list := reflect.ValueOf(given)
	if _, isValuer := given.(driver.Valuer); isValuer || list.Kind() != reflect.Slice || list.Type().Elem().Kind() == reflect.Uint8 {
		return []any{given}
	}
	items := make([]any, list.Len())
	for i := range items {
		items[i] = list.Index(i).Interface()
	}
	return items
}

func valueMessage(given any) (message *syncgatev1.Value, isValue bool) {
	value, err := driver.DefaultParameterConverter.ConvertValue(given)
	message = &syncgatev1.Value{}
	switch value := value.(type) {
	case bool:
		number := &syncgatev1.Value_Integer{}
		if message.Kind = number; value {
			number.Integer = 1
		}
	case int64:
		message.Kind = &syncgatev1.Value_Integer{Integer: value}
	case float64:
		message.Kind = &syncgatev1.Value_Real{Real: value}
		return message, !math.IsNaN(value)
	case string:
		message.Kind = &syncgatev1.Value_Text{Text: value}
	case []byte:
		message.Kind = &syncgatev1.Value_Blob{Blob: value}
	case time.Time:
		message.Kind = &syncgatev1.Value_Text{Text: value.UTC().Format(time.RFC3339Nano)}
	}
	return message, err == nil
}
