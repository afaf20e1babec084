// Package private lets a public type carry a value that only this module's packages can reach.
//
// An exported field or method would become part of the released API for good. So the type embeds a Slot instead, under
// an unexported name:
//
//	type indexSlot = private.Slot[indexing]
//	type Payload struct{ indexSlot }
//
// Any of our packages can then call private.Get(payload), and use the value's exported fields and methods.
// A user's program cannot import this one.
package private

// Slot holds one value. It has no exported field or method, so embedding it exports nothing.
type Slot[T any] struct{ value T }

func (s *Slot[T]) slot() *T { return &s.value }

// Owner is a pointer to any struct that embeds a Slot.
type Owner[T any] interface{ slot() *T }

// Get returns the value in a Slot, to read or to change.
func Get[T any](owner Owner[T]) *T { return owner.slot() }
