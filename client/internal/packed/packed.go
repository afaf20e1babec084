// Package packed reads and writes the rows of pages and uploads. docs/client-protocol.md has the layout.
//
// A value is what database/sql has for it: nil, an int64, a float64, a string or a []byte. Text need not be UTF-8, since the
// server must judge what was really written.
package packed

import (
	"encoding/binary"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Kind says what a row is.
type Kind byte

// The kinds of row. Those from Want on only ask for a row.
const (
	Write Kind = iota + 1
	Insert
	Delete
	Left
	Want
	Dismiss
)

// The parts of a row's first byte.
const (
	kindBits     = 0x07
	hasClocks    = 0x08
	hasInsertID  = 0x10
	afterRestore = 0x20
)

// The byte that starts each type of value.
const (
	nullTag byte = iota
	integerTag
	realTag
	textTag
	blobTag
)

// Row is one row of a run.
type Row struct {
	Kind        Kind
	Key, Values []any
	Length      int64
	// Versions has one for each value. It is nil if they and the length are the usual ones.
	Versions     []int64
	InsertID     int64
	AfterRestore bool
}

// usualClock is the length and the versions of a row that states none.
func (r *Row) usualClock() int64 {
	if r.Kind == Insert {
		return 0
	}
	return 1
}

// Version returns the version of the value at an index.
func (r *Row) Version(index int) int64 {
	if r.Versions == nil {
		return r.usualClock()
	}
	return r.Versions[index]
}

// Append adds a row to the data of a run.
func Append(data []byte, row Row) []byte {
	start := len(data)
	data = appendValues(append(data, byte(row.Kind)), row.Key)
	if row.AfterRestore {
		data[start] |= afterRestore
	}
	if row.InsertID != 0 {
		data[start] |= hasInsertID
		data = binary.AppendVarint(data, row.InsertID)
	}
	isUnusual := func(clock int64) bool { return clock != row.usualClock() }
	if isUnusual(row.Length) || slices.ContainsFunc(row.Versions, isUnusual) {
		data[start] |= hasClocks
		data = binary.AppendVarint(data, row.Length)
		for i := range row.Values {
			data = binary.AppendVarint(data, row.Version(i))
		}
	}
	return appendValues(data, row.Values)
}

// EncodeValue returns one value by itself.
func EncodeValue(value any) []byte { return appendValues(nil, []any{value}) }

func appendValues(data []byte, values []any) []byte {
	for _, value := range values {
		switch value := value.(type) {
		case int64:
			data = binary.AppendVarint(append(data, integerTag), value)
		case float64:
			data = binary.LittleEndian.AppendUint64(append(data, realTag), math.Float64bits(value))
		case string:
			data = append(binary.AppendVarint(append(data, textTag), int64(len(value))), value...)
		case []byte:
			data = append(binary.AppendVarint(append(data, blobTag), int64(len(value))), value...)
		default:
			data = append(data, nullTag)
		}
	}
	return data
}

// Encode returns one row together with its names, as the file keeps a refused one.
func Encode(table string, columns []string, row Row) []byte {
	// Only a name that is not UTF-8 could fail, and no schema has one.
	encoded, _ := proto.Marshal(&syncgatev1.Rows{Table: table, Columns: columns, KeySize: uint32(len(row.Key)), Data: Append(nil, row)})
	return encoded
}

// Decode is the reverse of Encode.
func Decode(encoded []byte) (columns []string, row Row, err error) {
	var run syncgatev1.Rows
	if err := proto.Unmarshal(encoded, &run); err != nil {
		return nil, row, err
	}
	reader := NewReader(&run)
	row = reader.row()
	return run.GetColumns(), row, reader.Err()
}
