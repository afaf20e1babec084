// Package rowindex says where the rows of a payload are, so that a push is decoded once.
//
// A payload is a list of cells, each with its table and key. payload.Decode has to read them all to check them, and notes
// on the way where each row starts. The handler, the audit log and the engine then look at that index, and the cells of
// a row are not read again until the row is merged.
package rowindex

import (
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/rowindex/runs"
	"github.com/syncgate/syncgate/payload"
)

// Of returns the index of a payload. It has to read one that neither Decode nor a Builder has made.
func Of(p *payload.Payload) *runs.Index {
	if index := private.Get(p); index != nil {
		return index
	}
	index := runs.New(p.Len())
	for position, c := range p.All() {
		index.Add(position, c.Table, string(c.Key), c.CausalLength)
	}
	return index
}

// Builder makes a payload together with its index. The zero Builder is ready to use.
type Builder struct {
	changes payload.Payload
	index   runs.Index
}

// Append adds a change at the end.
func (b *Builder) Append(c payload.Change) {
	b.index.Add(b.changes.Size(), c.Table, string(c.Key), c.CausalLength)
	b.changes.Append(c)
}

// Payload returns what has been appended so far.
func (b *Builder) Payload() *payload.Payload {
	private.Set(&b.changes, &b.index)
	return &b.changes
}
