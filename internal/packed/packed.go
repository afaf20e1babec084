// Package packed reads and writes the rows of DeviceService. Names are stated once for a run of rows, and the usual clocks
// not at all, which makes a page about a quarter the size of a payload. docs/client-protocol.md has the layout.
package packed

import "github.com/syncgate/syncgate/payload"

// Kind says what a row is. It takes the low three bits of the row's first byte.
type Kind byte

// The kinds of row. A page has only Write, Delete and Left.
const (
	// Write sets the cells of a row that exists.
	Write Kind = iota + 1
	Insert
	Delete
	// Left is a row that still exists, and that the user may no longer read.
	Left
	// Want asks for a row again. Dismiss also gives up its refused writes.
	Want
	Dismiss
)

// The other bits of the first byte.
const (
	kindBits = 7
	// flagClocks says that a length and versions follow the key.
	flagClocks       = 0x08
	flagInsertID     = 0x10
	flagAfterRestore = 0x20
)

// The tags that start a value.
const (
	tagNull = iota
	tagInteger
	tagReal
	tagText
	tagBlob
)

// Row is one row of a page or an upload.
type Row struct {
	Kind Kind
	Key  []payload.Value
	// Length is the row's causal length, and Cells has a value and a version for each column of its run. In an upload they
	// are the clocks that the device had before its write: all zero if it did not have the row.
	Length int64
	Cells  []payload.Cell
	// InsertID is a random number that names one insert on a device, or zero.
	InsertID int64
	// AfterRestore is set for a write from before a restore of the server.
	AfterRestore bool
}

// usualClock returns the length and the versions of a row without flagClocks.
func usualClock(kind Kind) int64 {
	if kind == Insert {
		return 0
	}
	return 1
}
