package payload

import (
	"iter"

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

// Changes yields the changes of one run.
func (indexing) Changes(p *Payload, run runs.Run) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		r := p.readerAt(int(run.Position))
		for range run.Changes {
			if !yield(r.change()) {
				return
			}
		}
	}
}
