package pushed

import (
	"slices"
	"strings"

	"github.com/syncgate/syncgate/pgapply"
)

// Failure is a row that a statement of QueueApply failed on.
type Failure struct {
	// Row is its index among the rows that were given.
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

// Refusal puts a failure in words for the caller. PostgreSQL's own text may quote other rows, so it only becomes the Cause.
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
	r.Cause = f.message
	r.Raced = f.state == stateNoMatch || f.state == "23505" || f.state == "40001"
	return r
}

// IsAboutValue reports whether some value did not fit its type.
func (f Failure) IsAboutValue() bool { return strings.HasPrefix(f.state, "22") || f.state == "54000" }

// ValueFault says what was wrong with the value, without quoting it.
func (f Failure) ValueFault() string {
	if fault := dataFaults[f.state]; fault != "" {
		return fault
	}
	return "the value is not valid for its type"
}
