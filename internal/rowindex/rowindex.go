// Package rowindex says where the rows of a payload are, so that a push is decoded once.
//
// A payload is a list of cells, each with its table and key. Decoding has to read them all to check them, and [Decode]
// notes on the way where each row starts. The handler, the audit log and the engine then look at that index, and only
// read a row's cells when they need its values.
package rowindex

import (
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/rowindex/runs"
	"github.com/syncgate/syncgate/payload"
)

// Decode is [payload.Decode], but the result carries its index until it is changed.
func Decode(data []byte, maxBytes int64) (*payload.Payload, error) {
	return private.Get(&payload.Payload{}).Decode(data, maxBytes)
}

// Of returns the index of a payload. It has to read one that neither Decode nor a Builder has made.
func Of(p *payload.Payload) *runs.Index {
	if index := private.Get(p).Index; index != nil {
		return index
	}
	index := &runs.Index{}
	for position, c := range p.All() {
		index.Add(position, c.Table, string(c.Key), c.CausalLength)
	}
	return index
}

// EachChange calls visit with each change of one of a payload's runs.
func EachChange(p *payload.Payload, run runs.Run, visit func(payload.Change)) {
	position := int(run.Position)
	for range run.Changes {
		var c payload.Change
		c, position = private.Get(p).Read(p, position)
		visit(c)
	}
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
	private.Get(&b.changes).Index = &b.index
	return &b.changes
}
