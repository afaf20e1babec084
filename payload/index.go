package payload

import (
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/rowindex/runs"
)

// indexing is what internal/rowindex needs of this package. It is not part of the API: see internal/private.
type indexing struct {
	// Index is nil unless rowindex has made the payload, and nothing has changed it since.
	Index *runs.Index
}

type indexSlot = private.Slot[indexing]

// Decode is the function Decode, and also fills in the result's Index.
func (indexing) Decode(data []byte, maxBytes int64) (*Payload, error) {
	return decode(data, maxBytes, &runs.Index{})
}

// Read is [Payload.At], and also returns the position of the next change.
func (indexing) Read(p *Payload, position int) (c Change, next int) {
	r := p.readerAt(position)
	c = r.change()
	return c, len(p.body) - len(r.rest)
}
