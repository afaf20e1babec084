package pgapply

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// Kind says whose fault an Error is, and whether trying again can help.
type Kind int

// The kinds of Error.
const (
	// KindInternal is a fault in the set-up or in the gateway.
	KindInternal Kind = iota
	KindInvalid
	KindDenied
	KindNotFound
	// KindTooLarge and KindTooMany are limits of size and of count.
	KindTooLarge
	KindTooMany
	// KindUnavailable is temporary, and the same request can be tried again.
	KindUnavailable
	// KindPrecondition needs an operator to change something first.
	KindPrecondition
)

// Error is the type of every error that a DB returns. Message is for the caller; Cause is for the log alone.
type Error struct {
	Kind    Kind
	Message string
	Cause   error
}

func (e *Error) Error() string {
	if e.Cause == nil {
		return e.Message
	}
	return e.Message + ": " + e.Cause.Error()
}

func (e *Error) Unwrap() error { return e.Cause }

// Errorf returns an Error whose message may be shown to the caller.
//
// Only syncgate's own packages need it.
func Errorf(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// ErrRestart asks for the whole transaction to be run again, because something that it read has changed since.
//
// Only syncgate's own packages need it.
var ErrRestart = errors.New("a concurrent change overtook the transaction")

// ErrOutdated is an ErrRestart that also has the Catalogue loaded again.
//
// Only syncgate's own packages need it.
var ErrOutdated = fmt.Errorf("the catalogue has changed: %w", ErrRestart)

// SQLSTATEs that our own functions raise.
const (
	stateRoleEscapes    = "SG002"
	stateRequestRefused = "SG003"
	stateLimitReached   = "SG004"
)

// stateReadOnly is PostgreSQL's answer to a write on a standby.
const stateReadOnly = "25006"

// SQLState returns the code of the PostgreSQL error inside err, or "" if there is none.
//
// Only syncgate's own packages need it.
func SQLState(err error) string {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		return pgErr.Code
	}
	return ""
}

// isConflict reports whether the transaction lost a race and can be run again at once.
func isConflict(err error) bool {
	state := SQLState(err)
	return errors.Is(err, ErrRestart) || state == "40001" || state == "40P01"
}

// couldBeRowFault reports whether a trigger or a policy could have raised err for one row, so that the others might still be
// written. It must stay the opposite of syncgate.is_server_fault.
func couldBeRowFault(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.SeverityUnlocalized == "ERROR" &&
		!slices.Contains([]string{"40P01", "55P03", stateReadOnly, "58000", "58030", "XX001", "XX002"}, pgErr.Code) &&
		(!slices.Contains([]string{"53", "57"}, pgErr.Code[:2]) || pgErr.Code == "53400")
}

// classify turns any failure into an *Error. PostgreSQL's own text may quote rows, so it stays out of the message.
func classify(err error) error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch pgErr.Code {
		case stateRoleEscapes, stateRequestRefused:
			return &Error{KindDenied, "permission denied", err}
		case stateLimitReached:
			return &Error{Kind: KindTooMany, Message: pgErr.Message}
		case "55P03", "57014":
			return &Error{KindUnavailable, "the request waited too long for the database; try again", err}
		}
	}
	if isConflict(err) || isOutage(err) {
		return &Error{KindUnavailable, "the database is unavailable; try again", err}
	}
	return &Error{KindInternal, "the gateway could not complete the request; its log has the cause", err}
}

func isOutage(err error) bool {
	if _, connecting := errors.AsType[*pgconn.ConnectError](err); connecting {
		return true
	}
	if state := SQLState(err); state != "" {
		// Connection faults, exhausted resources, shutdowns, I/O errors, a primary that has become a standby, and a
		// transaction that was ended for being idle or too long.
		class := state[:2]
		return class == "08" || class == "53" || class == "57" || class == "58" || state == stateReadOnly || state == "25P03" || state == "25P04"
	}
	_, network := errors.AsType[net.Error](err)
	return network || pgconn.SafeToRetry(err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}
