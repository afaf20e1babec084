package packed

import (
	"encoding/binary"
	"math"
	"slices"
	"unicode/utf8"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

// Writer collects rows. The zero Writer is empty and ready to use.
type Writer struct {
	Runs []*syncgatev1.Rows
	// Count is the number of rows, and Size about the bytes that they take.
	Count, Size int
	// spare is memory for the next run, which starts where the last one ends.
	spare []byte
	// starts has, for each run, where each of its rows starts.
	starts [][]int
}

// Grow makes room for this many more bytes of rows.
func (w *Writer) Grow(bytes int) {
	if bytes > cap(w.spare) {
		w.spare = make([]byte, 0, bytes)
	}
}

// Add appends a row that has these columns. It starts a new run unless the last one has the same table and columns.
func (w *Writer) Add(table string, columns []string, row Row) {
	var run *syncgatev1.Rows
	if len(w.Runs) > 0 {
		run = w.Runs[len(w.Runs)-1]
	}
	// Moving on to the memory from Grow saves copying the run.
	hasGrown := cap(run.GetData())-len(run.GetData()) < cap(w.spare)
	if hasGrown || run.GetTable() != table || int(run.GetKeySize()) != len(row.Key) || !slices.Equal(run.GetColumns(), columns) {
		run = &syncgatev1.Rows{Table: table, KeySize: uint32(len(row.Key)), Columns: slices.Clone(columns), Data: w.spare}
		w.Runs, w.starts, w.Size = append(w.Runs, run), append(w.starts, nil), w.Size+len(table)
		for _, name := range columns {
			w.Size += len(name) + 2
		}
	}
	before := len(run.GetData())
	w.starts[len(w.starts)-1] = append(w.starts[len(w.starts)-1], before)
	run.Data = appendRow(run.GetData(), row)
	w.spare = run.GetData()[len(run.GetData()):]
	w.Count, w.Size = w.Count+1, w.Size+len(run.GetData())-before
}

func appendRow(data []byte, row Row) []byte {
	usual, first := usualClock(row.Kind), byte(row.Kind)
	hasClocks := row.Length != usual || slices.ContainsFunc(row.Cells, func(c payload.Cell) bool { return c.Version != usual })
	setFlag := func(flag byte, isSet bool) {
		if isSet {
			first |= flag
		}
	}
	setFlag(flagClocks, hasClocks)
	setFlag(flagInsertID, row.InsertID != 0)
	setFlag(flagAfterRestore, row.AfterRestore)
	data = append(data, first)
	for _, value := range row.Key {
		data = AppendValue(data, value)
	}
	if row.InsertID != 0 {
		data = binary.AppendVarint(data, row.InsertID)
	}
	if hasClocks {
		data = binary.AppendVarint(data, row.Length)
		for _, cell := range row.Cells {
			data = binary.AppendVarint(data, cell.Version)
		}
	}
	for _, cell := range row.Cells {
		data = AppendValue(data, cell.Value)
	}
	return data
}

// AppendValue appends one value. Text that is not UTF-8 goes as a blob, which keeps every byte.
func AppendValue(data []byte, v payload.Value) []byte {
	switch kind := v.Type(); {
	case kind == payload.TypeNull:
		return append(data, tagNull)
	case kind == payload.TypeInteger:
		return binary.AppendVarint(append(data, tagInteger), v.Integer())
	case kind == payload.TypeFloat:
		return binary.LittleEndian.AppendUint64(append(data, tagReal), math.Float64bits(v.Float()))
	case kind == payload.TypeText && utf8.ValidString(v.Data()):
		data = append(data, tagText)
	default:
		data = append(data, tagBlob)
	}
	return append(binary.AppendVarint(data, int64(len(v.Data()))), v.Data()...)
}
