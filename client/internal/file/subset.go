package file

import (
	"bytes"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// SetSubset takes an encoded syncgate.v1.Subset.
func (f *File) SetSubset(encoded []byte) {
	if !bytes.Equal(f.Subset, encoded) {
		f.Subset, f.SubsetIsNew = encoded, true
		f.Save()
	}
}

// ReadSubset returns nil if the file holds everything.
func (f *File) ReadSubset() *syncgatev1.Subset {
	if len(f.Subset) == 0 {
		return nil
	}
	subset := &syncgatev1.Subset{}
	if proto.Unmarshal(f.Subset, subset) != nil {
		f.Fail(fault.DamagedFile.Errorf(`another program has changed "subset" in syncgate_state; set the subset again`))
	}
	return subset
}

// forgetSentCells is for cells that a page has cleared. A restored server must not be sent their NULLs as this device's writes.
func (p *pageWriter) forgetSentCells(t *Table, columns []string, rows []keyedRow) {
	for _, position := range t.positionsOf(columns) {
		p.ForValues(statements.ForgetSentCells, keysOf(rows), t.Name, strconv.Itoa(position))
	}
}
