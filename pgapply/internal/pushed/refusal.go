package pushed

import (
	"fmt"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/pgapply"
)

// Refusal is why a row was not written.
type Refusal struct {
	Reason  pgapply.Reason
	Message string
	cause   string
	// Raced says that a concurrent write could be the cause, so that a second look is due.
	Raced bool
	// Final refusals are kept for the record only.
	Final bool
	// Undo, if set, puts the device right.
	Undo func()
	// Pinned is what to keep, if that is not the row's intent as it came.
	ToKeep *Intent
	// StillUnder has the ids of the parents that the refused write would have taken the row away from.
	CurrentParents []int64
	// Linked says that another write must wait for this one, or this one for another.
	Linked bool
}

// Refuse returns a Refusal whose message is fit for the caller.
func Refuse(reason pgapply.Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Denied says the same whether or not the row exists.
func Denied() *Refusal {
	return Refuse(pgapply.ReasonDenied, "a policy or a grant does not allow this write")
}

// InvalidValue names the column that a value does not fit.
func InvalidValue(column, declaredType, cause string) *Refusal {
	return Refuse(pgapply.ReasonInvalidValue, "column %q of type %s: %s", column, declaredType, cause)
}

// Curable reports whether another row of the same push could remove the cause.
func (r *Refusal) WorthRetrying() bool {
	return r.Reason == pgapply.ReasonDenied || r.Reason == pgapply.ReasonConstraint
}

// Failure is a row that syncgate.cloudsync_payload_apply returned.
type Failure struct {
	Row                                int
	state, column, constraint, message string
}

// stateNoMatch is our SQLSTATE for a write that touched no row.
const stateNoMatch = "SG001"

var constraintKinds = map[string]string{
	"23001": "foreign key", "23503": "foreign key", "23505": "unique", "23514": "check", "23P01": "exclusion",
}

// missingObjects are the states of an undefined function, table, type and schema.
var missingObjects = []string{"42883", "42P01", "42704", "3F000"}

var dataFaults = map[string]string{
	"22001": "the value is too long", "22003": "the number is out of range", "22008": "the date or time is out of range",
	"22P05": "the value has a character that PostgreSQL cannot store", "54000": "the value is too large",
}

// Refusal words a failure for the caller. PostgreSQL's own text may quote other rows, so it is left out.
func (f Failure) Refusal() *Refusal {
	var r *Refusal
	switch kind := constraintKinds[f.state]; {
	case f.state == stateNoMatch || f.state == "42501" || f.state == "44000":
		r = Denied()
	case f.state == "23502" && f.column != "":
		r = Refuse(pgapply.ReasonConstraint, "column %q cannot be NULL", f.column)
	case kind != "" && f.constraint != "":
		r = Refuse(pgapply.ReasonConstraint, "the row breaks the %s constraint %q", kind, f.constraint)
	case f.IsAboutValue():
		r = Refuse(pgapply.ReasonInvalidValue, "%s", f.ValueFault())
	case slices.Contains(missingObjects, f.state):
		r = Refuse(pgapply.ReasonConstraint, "a trigger, default or policy names something that PostgreSQL cannot find (SQLSTATE %s); "+
			"an operator sees what with `syncgate rejections list`, and may need SYNCGATE_EXTRA_SEARCH_PATH", f.state)
	default:
		r = Refuse(pgapply.ReasonConstraint, "a constraint or a trigger refused the row (SQLSTATE %s)", f.state)
	}
	r.cause = f.message
	r.Raced = f.state == stateNoMatch || f.state == "23505" || f.state == "40001"
	return r
}

// IsAboutValue reports whether some value did not fit its type.
func (f Failure) IsAboutValue() bool { return strings.HasPrefix(f.state, "22") || f.state == "54000" }

// ValueFault says how.
func (f Failure) ValueFault() string {
	if fault := dataFaults[f.state]; fault != "" {
		return fault
	}
	return "the value is not valid for its type"
}

// Superseded keeps the values of a waiting row that has since lost the merge.
func Superseded() *Refusal {
	return &Refusal{Message: "a later change has replaced this write", Final: true}
}

// MaxLeap bounds how far one push can raise a clock, so that nobody can put a row beyond later edits.
const MaxClockJump = 1 << 31

// OutOfRange refuses a clock that leaps too far.
func OutOfRange() *Refusal {
	return Refuse(pgapply.ReasonInvalidValue, "the row's causal length or a column's version is out of range")
}

// UnknownTable refuses a row of a table that is not synced.
func UnknownTable(row *Row, w pgapply.Writes) *Refusal {
	refusal := Refuse(pgapply.ReasonUnknownTable, "the table %.100q is not synced", row.Table)
	if row.Waited && row.IsDelete(w) {
		if refusal.Reason = ""; row.Fresh {
			refusal.Reason = pgapply.ReasonCancelled
		}
	}
	return refusal
}

// UnknownColumn refuses a row for a column that its table lacks.
func UnknownColumn(name string) *Refusal {
	return Refuse(pgapply.ReasonUnknownColumn, "the table has no column %.100q", name)
}

// WrongKeyLength refuses a key that is not of its table's shape.
func WrongKeyLength(got, want int) *Refusal {
	return Refuse(pgapply.ReasonInvalidValue, "the key has %d values, and the table's has %d", got, want)
}

// Occupied holds back the delete of a parent whose child has failed to move away: a cascade would take the child too.
func ParentInUse() *Refusal {
	return &Refusal{Reason: pgapply.ReasonConstraint, Message: "a row that still refers to this one could not be moved", Linked: true}
}

// Respelled holds back the delete of a key whose row the same device has written under another spelling.
func AwaitsNewSpelling() *Refusal {
	return &Refusal{Reason: pgapply.ReasonConstraint, Message: "the row could not be written under the new spelling of this key", Linked: true}
}
