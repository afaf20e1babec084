package packed

import (
	"encoding/binary"
	"math"

	"github.com/syncgate/syncgate/client/internal/fault"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Reader takes the rows of one run, a few at a time. Its blobs share memory with the run.
type Reader struct {
	rest             []byte
	keySize, columns int
	isDamaged        bool
}

// NewReader starts at a run's first row.
func NewReader(run *syncgatev1.Rows) *Reader {
	return &Reader{rest: run.GetData(), keySize: int(run.GetKeySize()), columns: len(run.GetColumns())}
}

// Next returns up to limit more rows. It returns none at the end, or if the data is damaged.
func (r *Reader) Next(limit int) (rows []Row) {
	for len(rows) < limit && len(r.rest) > 0 {
		rows = append(rows, r.row())
	}
	if r.isDamaged {
		return nil
	}
	return rows
}

// Err says whether the reader has stopped before the end.
func (r *Reader) Err() error {
	if r.isDamaged {
		return fault.BadResponse.Errorf("a page is damaged or from a newer gateway, and was not applied; it is fetched again")
	}
	return nil
}

// Value decodes one value that stands by itself. No data means NULL.
func Value(data []byte) any { return (&Reader{rest: data}).value() }

func (r *Reader) giveUp() { r.rest, r.isDamaged = nil, true }

func (r *Reader) row() (row Row) {
	first := r.bytes(1)
	if len(first) == 0 {
		return row
	}
	flags := first[0]
	row.Kind, row.AfterRestore = Kind(flags&kindBits), flags&afterRestore != 0
	if row.Kind < Write || row.Kind > Dismiss || flags >= 2*afterRestore || r.keySize > len(r.rest) {
		r.giveUp()
		return row
	}
	row.Key, row.Length = r.values(r.keySize), row.usualClock()
	if flags&hasInsertID != 0 {
		row.InsertID = r.number()
	}
	if flags&hasClocks != 0 {
		row.Length, row.Versions = r.number(), make([]int64, r.columns)
		for i := range row.Versions {
			row.Versions[i] = r.number()
		}
	}
	row.Values = r.values(r.columns)
	return row
}

func (r *Reader) values(count int) []any {
	values := make([]any, count)
	for i := range values {
		values[i] = r.value()
	}
	return values
}

func (r *Reader) value() any {
	tag := r.bytes(1)
	switch {
	case len(tag) == 0 || tag[0] == nullTag:
		return nil
	case tag[0] == integerTag:
		return r.number()
	case tag[0] == realTag && len(r.rest) >= 8:
		return math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8)))
	case tag[0] == textTag:
		return string(r.bytes(r.number()))
	case tag[0] == blobTag:
		return r.bytes(r.number())
	}
	r.giveUp()
	return nil
}

func (r *Reader) number() int64 {
	number, width := binary.Varint(r.rest)
	if width <= 0 {
		r.giveUp()
		return 0
	}
	r.rest = r.rest[width:]
	return number
}

// bytes never returns nil, which drivers would store as NULL.
func (r *Reader) bytes(count int64) []byte {
	if count < 0 || count > int64(len(r.rest)) {
		r.giveUp()
	}
	if count == 0 || r.isDamaged {
		return []byte{}
	}
	taken := r.rest[:count:count]
	r.rest = r.rest[count:]
	return taken
}
