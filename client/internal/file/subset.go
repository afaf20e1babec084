package file

import (
	"bytes"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/fault"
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
