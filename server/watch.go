package server

import (
	"context"
	"errors"
	"strings"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/watching"
	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/pgapply"
)

var errDraining = pgapply.Errorf(pgapply.KindUnavailable, "the gateway is shutting down; connect again")

var errMoved = pgapply.Errorf(pgapply.KindUnavailable, "the database has moved or gone; connect again")

// Watch reports its own errors, because reportErrors sees unary calls only.
func (s syncService) Watch(ctx context.Context, r *connect.Request[syncgatev1.WatchRequest], stream *connect.ServerStream[syncgatev1.WatchResponse]) error {
	c := callOf(ctx)
	c.decoded = true
	// nginx would hold the notices back until its buffer is full.
	stream.ResponseHeader().Set("X-Accel-Buffering", "no")
	err := s.watch(ctx, c, r.Msg, stream)
	if ctx.Err() != nil {
		// Leaving is how a stream normally ends.
		return ctx.Err()
	}
	if !errors.Is(err, errDraining) && !errors.Is(err, errMoved) {
		c.err = err
	}
	return failureOf(err).rpcError()
}

func (s syncService) watch(ctx context.Context, c *call, request *syncgatev1.WatchRequest, stream *connect.ServerStream[syncgatev1.WatchResponse]) error {
	site, err := siteOf(request.GetSiteId())
	if err != nil {
		return err
	}
	// An offline client's cursor has a token after the number.
	number, _, _ := strings.Cut(request.GetCursor(), ".")
	cursor, err := cursorOf(number)
	if err != nil {
		return err
	}
	if err := checkKnownSubsetFields(request.GetSubset()); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(watching.WithSubset(ctx, request.GetSubset()))
	defer stop(nil)
	if s.Draining != nil {
		defer context.AfterFunc(s.Draining, func() { stop(errDraining) })()
	}
	if c.moved != nil {
		defer context.AfterFunc(c.moved, func() { stop(errMoved) })()
	}
	if expiry := c.identity.ExpiresAt; !expiry.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadlineCause(ctx, expiry, jwtauth.ErrExpiredToken)
		defer cancel()
	}
	err = c.backend.Watch(ctx, c.caller, site, cursor, func(changed bool) error {
		return stream.Send(&syncgatev1.WatchResponse{Changed: changed})
	})
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
