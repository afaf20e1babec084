package jwtauth

import (
	"errors"
	"fmt"
)

// The reasons to refuse a caller. Their own text is all that the caller may learn; what wraps them is for the log.
var (
	ErrNoToken      = errors.New("a token is required: send the header Authorization: Bearer TOKEN")
	ErrInvalidToken = errors.New("the token is invalid")
	ErrExpiredToken = errors.New("the token has expired")
	ErrForbidden    = errors.New("permission denied")
	ErrUnavailable  = errors.New("the token cannot be checked right now; try again")
	// ErrTooManyExchanges is an ErrUnavailable that concerns one subject only.
	ErrTooManyExchanges = fmt.Errorf("this caller has sent too many tokens to exchange, so %w", ErrUnavailable)
)
