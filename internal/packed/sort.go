package packed

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// sortedRows is the length from which a run is worth sorting.
const sortedRows = 1000

// SortLongRuns puts the rows of each long run of writes about in the order of their keys, if those start with a text or a
// blob. SQLite stores such rows faster in the order of its index. No row may be added afterwards.
func (w *Writer) SortLongRuns() {
	for i, run := range w.Runs {
		// A run without columns can mix writes with deletes, whose order matters.
		if len(w.starts[i]) >= sortedRows && len(run.GetColumns()) > 0 {
			run.Data = sortRows(run.GetData(), w.starts[i])
		}
	}
}

func sortRows(data []byte, starts []int) []byte {
	type row struct {
		// prefix has the first bytes of the key.
		prefix     uint64
		start, end int
	}
	rows := make([]row, len(starts))
	for i, start := range starts {
		rows[i] = row{start: start, end: len(data)}
		if i > 0 {
			rows[i-1].end = start
		}
		if key := (reader{data: data[start+1:]}); slices.Contains([]byte{tagText, tagBlob}, key.byte()) {
			var prefix [8]byte
			copy(prefix[:], key.take(key.number()))
			rows[i].prefix = binary.BigEndian.Uint64(prefix[:])
		}
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Or(cmp.Compare(a.prefix, b.prefix), cmp.Compare(a.start, b.start)) })
	sorted := make([]byte, 0, len(data))
	for _, r := range rows {
		sorted = append(sorted, data[r.start:r.end]...)
	}
	return sorted
}
