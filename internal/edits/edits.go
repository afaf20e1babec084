// Package edits has what a device says about a cell of a merging column besides its new value: the value that each edit
// started from, and the ids by which the server makes sure that it lands once.
package edits

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/syncgate/syncgate/payload"
)

// ID names one write of one cell.
type ID [16]byte

// NewID returns a digest of some parts.
func NewID(parts ...string) ID {
	hash := sha256.New()
	for _, part := range parts {
		hash.Write(binary.AppendUvarint(nil, uint64(len(part))))
		hash.Write([]byte(part))
	}
	return ID(hash.Sum(nil))
}

// Edit is one or more writes in a row, which took a cell from Base to Value.
type Edit struct {
	IDs         []ID
	Base, Value payload.Value
	// HasBase is false for the cell of an insert, and for a write whose base the device does not know.
	HasBase bool
}

// A typed push becomes a payload, and so does a refused row that is stored. There an edit is two cells: its base, under the
// name that BaseCell gives, and right after that its value. No column of PostgreSQL has a name so long.
const baseCellPrefix = "syncgate: the base of the edit "

// BaseCell returns the name for the cell that holds an edit's base.
func BaseCell(id ID) string { return baseCellPrefix + hex.EncodeToString(id[:]) + "." }

// ParseBaseCell is the reverse of BaseCell. It returns false for any other name.
func ParseBaseCell(name string) (id ID, isBase bool) {
	digits, hasPrefix := strings.CutPrefix(name, baseCellPrefix)
	if !hasPrefix || len(digits) != 2*len(id)+1 {
		return id, false
	}
	_, err := hex.Decode(id[:], []byte(digits[:2*len(id)]))
	return id, err == nil
}
