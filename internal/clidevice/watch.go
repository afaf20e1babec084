package clidevice

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 15 * time.Second
	// silenceLimit is three missed heartbeats.
	silenceLimit = 45 * time.Second
)

// Watch calls changed for each notice until ctx ends. It reconnects after the failures that waiting can cure.
func (d *Device) Watch(ctx context.Context, changed func() error, lost func(cause error, wait time.Duration)) error {
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		opened := time.Now()
		err := d.follow(ctx, changed)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // Being asked to stop is how a watch ends well.
		}
		if !isTransient(err) {
			return err
		}
		if time.Since(opened) > lastRetry {
			wait = firstRetry
		}
		lost(err, wait)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
	}
}

func (d *Device) follow(ctx context.Context, changed func() error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(silenceLimit, cancel)
	defer silence.Stop()
	stream, err := d.rpc.Watch(ctx, connect.NewRequest(&syncgatev1.WatchRequest{SiteId: d.state.site[:], Cursor: d.state.Cursor}))
	if err != nil {
		return err
	}
	defer func() { cancel(); _ = stream.Close() }()
	heard := false
	for stream.Receive() {
		heard = true
		silence.Stop()
		if stream.Msg().GetChanged() {
			if err := changed(); err != nil {
				return err
			}
		}
		silence.Reset(silenceLimit)
	}
	err = stream.Err()
	// Connect reports a stream that was cut in the middle of a message as an invalid argument.
	if err == nil || heard && connect.CodeOf(err) == connect.CodeInvalidArgument && !connect.IsWireError(err) {
		return connect.NewError(connect.CodeUnavailable, errors.New("the stream ended"))
	}
	return err
}

func isTransient(err error) bool {
	if _, isRPC := errors.AsType[*connect.Error](err); !isRPC {
		return false
	}
	switch connect.CodeOf(err) {
	case connect.CodeUnavailable, connect.CodeCanceled, connect.CodeDeadlineExceeded, connect.CodeAborted,
		connect.CodeResourceExhausted, connect.CodeInternal, connect.CodeUnknown:
		return true
	default:
		return false
	}
}
