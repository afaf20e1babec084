// Package fault has the client's kinds of error. Their names are the TypeScript client's codes.
package fault

import (
	"errors"
	"fmt"
	"slices"
)

// Kind is what errors.Is finds in each error of that kind.
type Kind string //nolint:errname // It classifies errors, and is never returned by itself.

// The kinds. The public package says what each means.
//
//nolint:errname // They classify errors, and are never returned by themselves.
const (
	InvalidArgument  Kind = "invalid_argument"
	SQL              Kind = "sql"
	Closed           Kind = "closed"
	UnsentChanges    Kind = "unsent_changes"
	SchemaConflict   Kind = "schema_conflict"
	LocalConstraint  Kind = "local_constraint"
	ForeignFile      Kind = "foreign_file"
	NewerFile        Kind = "newer_file"
	DamagedFile      Kind = "damaged_file"
	DiskFull         Kind = "disk_full"
	Storage          Kind = "storage"
	Busy             Kind = "busy"
	Offline          Kind = "offline"
	Unavailable      Kind = "unavailable"
	Unauthenticated  Kind = "unauthenticated"
	PermissionDenied Kind = "permission_denied"
	WrongUser        Kind = "wrong_user"
	WrongDatabase    Kind = "wrong_database"
	TooLarge         Kind = "too_large"
	BadResponse      Kind = "bad_response"
	Gateway          Kind = "gateway"
)

func (k Kind) Error() string { return string(k) }

// Errorf returns an error of this kind. Its message does not repeat the kind.
func (k Kind) Errorf(format string, args ...any) error {
	return &kindError{k, fmt.Errorf(format, args...)}
}

type kindError struct {
	kind Kind
	error
}

func (e *kindError) Unwrap() []error { return []error{e.kind, e.error} }

// KindOf returns an error's outermost kind, or "" if it has none.
func KindOf(err error) Kind {
	kind, _ := errors.AsType[Kind](err)
	return kind
}

// Has reports whether an error is of one of these kinds.
func Has(err error, kinds ...Kind) bool { return slices.Contains(kinds, KindOf(err)) }
