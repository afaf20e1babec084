package packed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/payload"
)

var errCutShort = errors.New("the data ends in the middle of a row")

// Read calls visit with each row of a run, and stops at the first error.
func Read(run *syncgatev1.Rows, visit func(Row) error) error {
	if size := run.GetKeySize(); size < 1 || size > payload.MaxKeyColumns {
		return fmt.Errorf("key_size is %d and must be 1 to %d", size, payload.MaxKeyColumns)
	}
	for r := (reader{data: run.GetData()}); len(r.data) > 0; {
		row := r.row(int(run.GetKeySize()), len(run.GetColumns()))
		if r.err != nil {
			return r.err
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	return nil
}

// ReadValue is the reverse of AppendValue.
func ReadValue(data []byte) (payload.Value, error) {
	r := reader{data: data}
	value := r.value()
	if len(r.data) > 0 {
		return value, errors.New("more data follows the value")
	}
	return value, r.err
}

// reader takes values from the start of data. The first error sticks, so that a row is checked once.
type reader struct {
	data []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.data = nil; r.err == nil {
		r.err = err
	}
}

func (r *reader) row(keySize, columns int) Row {
	first := r.byte()
	row := Row{
		Kind: Kind(first & kindBits), AfterRestore: first&flagAfterRestore != 0,
		Key: make([]payload.Value, keySize), Cells: make([]payload.Cell, columns),
	}
	if row.Kind < Write || row.Kind > Dismiss || first >= flagAfterRestore<<1 {
		r.fail(fmt.Errorf("a row starts with the unknown byte %#x; the client may be newer than this gateway", first))
	}
	for i := range row.Key {
		row.Key[i] = r.value()
	}
	if first&flagInsertID != 0 {
		row.InsertID = r.number()
	}
	clock := func() int64 {
		if first&flagClocks == 0 {
			return usualClock(row.Kind)
		}
		return r.number()
	}
	row.Length = clock()
	for i := range row.Cells {
		row.Cells[i].Version = clock()
	}
	for i := range row.Cells {
		row.Cells[i].Value = r.value()
	}
	return row
}

func (r *reader) take(n int64) []byte {
	if n < 0 {
		r.fail(errors.New("a value has a negative length"))
		return nil
	}
	if n > int64(len(r.data)) {
		r.fail(errCutShort)
		return nil
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *reader) byte() byte {
	if taken := r.take(1); taken != nil {
		return taken[0]
	}
	return 0
}

func (r *reader) number() int64 {
	n, width := binary.Varint(r.data)
	if width < 0 {
		r.fail(errors.New("a number has more than 64 bits"))
		return 0
	}
	if width == 0 {
		r.fail(errCutShort)
		return 0
	}
	r.data = r.data[width:]
	return n
}

func (r *reader) value() payload.Value {
	switch tag := r.byte(); tag {
	case tagNull:
	case tagInteger:
		return payload.Integer(r.number())
	case tagReal:
		if bits := r.take(8); bits != nil {
			return payload.Float(math.Float64frombits(binary.LittleEndian.Uint64(bits)))
		}
	case tagText:
		return payload.Text(string(r.take(r.number())))
	case tagBlob:
		return payload.Blob(r.take(r.number()))
	default:
		r.fail(fmt.Errorf("a value has the unknown tag %d", tag))
	}
	return payload.Value{}
}
