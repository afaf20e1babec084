// Package private lets a public type carry a value that only this module's packages can reach.
//
// An exported field or method would become part of the released API for good. So the type embeds a Slot instead, under
// an unexported name:
//
//	type indexSlot = private.Slot[*runs.Index]
//	type Payload struct{ indexSlot }
//
// Any of our packages can then call private.Get(payload). A user's program cannot import this one.
package private

// Slot holds one value. It has no exported field or method, so embedding it exports nothing.
type Slot[T any] struct{ value T }

func (s *Slot[T]) slot() *T { return &s.value }

// Owner is a pointer to any struct that embeds a Slot.
type Owner[T any] interface{ slot() *T }

// Get returns the value in a Slot.
func Get[T any](owner Owner[T]) T { return *owner.slot() }

// Set replaces the value in a Slot.
func Set[T any](owner Owner[T], value T) { *owner.slot() = value }
