package server

import (
	"errors"
	"net/http"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// failure is an error as a caller sees it: code over RPC, status on the other routes.
type failure struct {
	code    connect.Code
	status  int
	message string
}

var failureOfKind = map[pgapply.Kind]failure{
	pgapply.KindInternal:     {code: connect.CodeInternal, status: http.StatusInternalServerError},
	pgapply.KindInvalid:      {code: connect.CodeInvalidArgument, status: http.StatusBadRequest},
	pgapply.KindDenied:       {code: connect.CodePermissionDenied, status: http.StatusForbidden},
	pgapply.KindNotFound:     {code: connect.CodeNotFound, status: http.StatusNotFound},
	pgapply.KindTooLarge:     {code: connect.CodeResourceExhausted, status: http.StatusRequestEntityTooLarge},
	pgapply.KindTooMany:      {code: connect.CodeResourceExhausted, status: http.StatusTooManyRequests},
	pgapply.KindUnavailable:  {code: connect.CodeUnavailable, status: http.StatusServiceUnavailable},
	pgapply.KindPrecondition: {code: connect.CodeFailedPrecondition, status: http.StatusBadRequest},
}

// failureOf is the one place where errors become codes. The text of an error that it does not know stays private.
func failureOf(err error) failure {
	for _, refusal := range []error{jwtauth.ErrNoToken, jwtauth.ErrInvalidToken, jwtauth.ErrExpiredToken} {
		if errors.Is(err, refusal) {
			return failure{connect.CodeUnauthenticated, http.StatusUnauthorized, refusal.Error()}
		}
	}
	kind, message := pgapply.KindInternal, "the gateway could not complete the request; its log has the cause"
	known, isKnown := errors.AsType[*pgapply.Error](err)
	switch {
	case isKnown && failureOfKind[known.Kind].status != 0:
		kind, message = known.Kind, known.Message
	case errors.Is(err, jwtauth.ErrForbidden):
		kind, message = pgapply.KindDenied, jwtauth.ErrForbidden.Error()
	case errors.Is(err, jwtauth.ErrTooManyExchanges):
		kind, message = pgapply.KindTooMany, jwtauth.ErrTooManyExchanges.Error()
	case errors.Is(err, jwtauth.ErrUnavailable):
		kind, message = pgapply.KindUnavailable, jwtauth.ErrUnavailable.Error()
	case errors.Is(err, payload.ErrDamaged):
		kind, message = pgapply.KindInvalid, err.Error()
	case errors.Is(err, payload.ErrTooLarge):
		kind, message = pgapply.KindTooLarge, err.Error()
	}
	f := failureOfKind[kind]
	f.message = messages.ValidText(message)
	return f
}

func (f failure) setHeaders(header http.Header) {
	if f.code == connect.CodeUnauthenticated {
		header.Set("WWW-Authenticate", "Bearer")
	}
	// Over RPC, this is also what tells "too many" from "too large".
	if f.status == http.StatusTooManyRequests {
		header.Set("Retry-After", "1")
	}
}

func (f failure) rpcError() *connect.Error {
	err := connect.NewError(f.code, errors.New(f.message))
	f.setHeaders(err.Meta())
	return err
}

func invalid(format string, args ...any) error {
	return pgapply.Errorf(pgapply.KindInvalid, format, args...)
}

func tooLarge(what string, limit int64) error {
	return pgapply.Errorf(pgapply.KindTooLarge, "the %s is too large: the limit is %d bytes", what, limit)
}
