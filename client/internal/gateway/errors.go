package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/client/internal/fault"
)

const longestRetryAfter = time.Hour

// attempt is one request's token, and what HTTP has made of it. Connect's errors do not tell a proxy's answer from a cut connection.
type attempt struct {
	token string
	// status is zero if no whole answer has arrived.
	status           int
	retryAfterHeader string
}

type attemptKey struct{}

func withAttempt(ctx context.Context, a *attempt) context.Context {
	return context.WithValue(ctx, attemptKey{}, a)
}

// recordingClient sends the token of the attempt in a request's context, and notes the answer there.
type recordingClient struct{ client *http.Client }

func (c recordingClient) Do(request *http.Request) (*http.Response, error) {
	a := request.Context().Value(attemptKey{}).(*attempt)
	if a.token != "" {
		request.Header.Set("Authorization", "Bearer "+a.token)
	}
	response, err := c.client.Do(request)
	if err == nil {
		a.status, a.retryAfterHeader = response.StatusCode, response.Header.Get("Retry-After")
		response.Body = recordedBody{response.Body, a}
	}
	return response, err
}

type recordedBody struct {
	io.ReadCloser
	attempt *attempt
}

func (b recordedBody) Read(buffer []byte) (int, error) {
	count, err := b.ReadCloser.Read(buffer)
	if err != nil && !errors.Is(err, io.EOF) {
		b.attempt.status = 0
	}
	return count, err
}

func (a *attempt) retryAfter() (wait time.Duration) {
	if seconds, err := strconv.ParseUint(a.retryAfterHeader, 10, 32); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(a.retryAfterHeader); err == nil {
		wait = time.Until(date)
	}
	return min(wait, longestRetryAfter)
}

// replyError has the gateway's words without Connect's code before them.
type replyError struct{ cause *connect.Error }

func (e replyError) Error() string { return e.cause.Message() }
func (e replyError) Unwrap() error { return e.cause }

func (g *Gateway) explain(err error, a *attempt) error {
	code := connect.CodeOf(err)
	// Connect also reads the JSON of a proxy's error as the gateway's, but finds no message in most.
	reply, _ := errors.AsType[*connect.Error](err)
	isFromGateway := connect.IsWireError(err) && reply.Message() != ""
	if reply != nil {
		err = replyError{reply}
	}
	switch {
	case a.status == 0:
		return fault.Offline.Errorf("the gateway at %s cannot be reached (%w); check the network and the address", g.url, err)
	case a.status == http.StatusRequestEntityTooLarge && !isFromGateway:
		return fault.TooLarge.Errorf("a proxy has refused the request as too large; raise its limit on request bodies")
	case isFromGateway:
		return kindOf(code, a).Errorf("%w", err)
	case a.status == http.StatusUnauthorized:
		return fault.Unauthenticated.Errorf("a proxy has refused the token")
	case a.status == http.StatusTooManyRequests || a.status >= http.StatusBadGateway:
		return fault.Unavailable.Errorf("a proxy has answered with the status %d", a.status)
	}
	return g.notAGateway(err)
}

func kindOf(code connect.Code, a *attempt) fault.Kind {
	switch {
	case code == connect.CodeUnauthenticated:
		return fault.Unauthenticated
	case code == connect.CodePermissionDenied:
		return fault.PermissionDenied
	case code == connect.CodeUnavailable, code == connect.CodeResourceExhausted && a.retryAfterHeader != "":
		return fault.Unavailable
	case code == connect.CodeResourceExhausted, a.status == http.StatusRequestEntityTooLarge:
		return fault.TooLarge
	}
	return fault.Gateway
}

func (g *Gateway) notAGateway(detail error) error {
	return fault.BadResponse.Errorf("the reply from %s is not a syncgate gateway's (%w); check the address, the gateway's release, "+
		"and whether a proxy or a Wi-Fi login page is in the way", g.url, detail)
}

// IsInvalid reports whether the gateway itself has refused a request as malformed.
func IsInvalid(err error) bool {
	return fault.Has(err, fault.Gateway) && connect.CodeOf(err) == connect.CodeInvalidArgument
}
