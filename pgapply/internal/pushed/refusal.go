package pushed

import (
	"fmt"

	"github.com/syncgate/syncgate/pgapply"
)

// Refusal is why a row was not written.
type Refusal struct {
	Reason pgapply.Reason
	// Message is safe to show to the caller. Cause is PostgreSQL's own text, which may quote other rows and is for operators.
	Message, Cause string
	// Raced is set if a concurrent write could be the cause, so that a second try in the same push may work.
	Raced bool
	// Final is set if the row is only kept for the record. Otherwise it waits, and later requests try it again.
	Final bool
	// Undo, if set, takes the write back on the device. It may only run once the refused row is safely stored.
	Undo func()
	// ToKeep is what to store. If it is nil, that is the row's intent as it came.
	ToKeep *Intent
	// CurrentParents has the parents that the write would have moved the row away from. The same push must not delete
	// them, since a cascade would take the row too.
	CurrentParents []int64
	// Linked is set if this write and another depend on each other. Every push then tries it, and not only some.
	Linked bool
}

// Refuse returns a Refusal whose message is fit for the caller.
func Refuse(reason pgapply.Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// WorthRetrying reports whether another row of the same push could remove the cause, as a parent or a membership can.
func (r *Refusal) WorthRetrying() bool {
	return r.Reason == pgapply.ReasonDenied || r.Reason == pgapply.ReasonConstraint
}

// Denied refuses a write that the caller may not make. The message does not reveal whether the row exists.
func Denied() *Refusal {
	return Refuse(pgapply.ReasonDenied, "a policy or a grant does not allow this write")
}

// Superseded is for a waiting row that has lost the merge by now. Its values are kept for the record, with their old reason.
func Superseded() *Refusal {
	return &Refusal{Message: "a later change has replaced this write", Final: true}
}

// MaxClockJump is the most by which one push can raise a length or a version. Without a limit, one device could set a
// version so high that no later edit could beat it.
const MaxClockJump = 1 << 31

// OutOfRange refuses a clock that jumps by more than MaxClockJump.
func OutOfRange() *Refusal {
	return Refuse(pgapply.ReasonInvalidValue, "the row's causal length or a column's version is out of range")
}

// UnknownColumn refuses a row for a column that its table lacks.
func UnknownColumn(name string) *Refusal {
	return Refuse(pgapply.ReasonUnknownColumn, "the table has no column %.100q", name)
}

// ParentInUse holds back the delete of a parent whose child could not be moved away. A cascade would take the child too.
func ParentInUse() *Refusal {
	return &Refusal{Reason: pgapply.ReasonConstraint, Message: "a row that still refers to this one could not be moved", Linked: true}
}

// AwaitsNewSpelling holds back the delete of "rome" while the same device's insert of "Rome" is refused. PostgreSQL has
// one row for both, so the delete alone would lose it.
func AwaitsNewSpelling() *Refusal {
	return &Refusal{Reason: pgapply.ReasonConstraint, Message: "the row could not be written under the new spelling of this key", Linked: true}
}
