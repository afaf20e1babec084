package payload

import (
	"iter"
	"slices"
	"unsafe"
)

// Payload is a list of changes. It keeps them encoded, which takes a third of the memory of a []Change.
// The zero Payload is empty and ready to use.
type Payload struct {
	// Format is 1 or 2; zero encodes as 1. Devices refuse format 2 unless they know its SchemaHash.
	Format int
	// WriterVersion is the major, minor and patch version of the program that wrote it. Nothing depends on it.
	WriterVersion [3]byte
	SchemaHash    uint64

	body  []byte
	count int
	indexSlot
}

// New returns a payload holding changes.
func New(changes ...Change) *Payload {
	p := &Payload{}
	for _, c := range changes {
		p.Append(c)
	}
	return p
}

// Append adds a change at the end.
func (p *Payload) Append(c Change) {
	p.body = c.appendTo(p.body)
	p.count++
	p.indexSlot = indexSlot{}
}

// Extend adds all of other's changes at the end.
//
// Only syncgate's own packages need it.
func (p *Payload) Extend(other *Payload) {
	p.body = append(p.body, other.body...)
	p.count += other.count
	p.indexSlot = indexSlot{}
}

// Grow makes room for this many more bytes of changes.
//
// Only syncgate's own packages need it.
func (p *Payload) Grow(bytes int) { p.body = slices.Grow(p.body, bytes) }

// Reset empties the payload and keeps its memory. Changes read from it earlier must no longer be used.
//
// Only syncgate's own packages need it.
func (p *Payload) Reset() { p.body, p.count, p.indexSlot = p.body[:0], 0, indexSlot{} }

// Len returns the number of changes.
func (p *Payload) Len() int { return p.count }

// Size returns the bytes that the changes take before compression.
func (p *Payload) Size() int { return len(p.body) }

// All yields each change with its position, which At accepts. The changes share the payload's memory.
func (p *Payload) All() iter.Seq2[int, Change] {
	return func(yield func(int, Change) bool) {
		r := p.readerAt(0)
		for size := len(r.rest); r.rest != ""; {
			if position := size - len(r.rest); !yield(position, r.change()) {
				return
			}
		}
	}
}

// At returns the change at a position that All yielded, or that Size returned just before its Append.
//
// Only syncgate's own packages need it.
func (p *Payload) At(position int) Change {
	r := p.readerAt(position)
	return r.change()
}

func (p *Payload) readerAt(position int) fieldReader {
	// Bytes of the body are never rewritten, short of Reset, so strings can point into it.
	return fieldReader{rest: unsafe.String(unsafe.SliceData(p.body), len(p.body))[position:]}
}
