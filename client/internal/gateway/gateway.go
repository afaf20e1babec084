// Package gateway makes a client's requests, and gives each way in which they can fail a kind and a remedy.
package gateway

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/fault"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
)

const (
	requestTimeout = time.Minute
	// timePerByte lets an upload arrive over a link of 10 KB a second.
	timePerByte = 100 * time.Microsecond
	// shortRetryAfter is how long a call waits for a Retry-After to pass. If that is longer, the call fails at once.
	shortRetryAfter = 5 * time.Second
	// maxReplyBytes is above any page. One holds at least a row, and PostgreSQL stores no value over 1 GiB.
	maxReplyBytes = 1<<31 - 1
	// The gateway sends a heartbeat at once, and then every 15 seconds.
	firstHeartbeatTimeout = 10 * time.Second
	heartbeatTimeout      = 40 * time.Second
)

// Gateway is safe for concurrent use.
type Gateway struct {
	url    string
	device syncgatev1connect.DeviceServiceClient
	sync   syncgatev1connect.SyncServiceClient

	mu sync.Mutex
	// notBefore is when the next request may be made, as a reply has asked.
	notBefore time.Time
	// Each timeout in a row doubles the next, so that even a very slow link gets its page in the end.
	timeouts int
}

// New takes nil for the default HTTP client.
func New(url string, given *http.Client) *Gateway {
	var httpClient http.Client
	if given != nil {
		httpClient = *given
	}
	// A redirect is a portal's or a proxy's, and following it would send the user's rows elsewhere.
	httpClient.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	transport, limit := recordingClient{&httpClient}, connect.WithReadMaxBytes(maxReplyBytes)
	return &Gateway{
		url:    url,
		device: syncgatev1connect.NewDeviceServiceClient(transport, url, limit),
		sync:   syncgatev1connect.NewSyncServiceClient(transport, url, limit),
	}
}

// RetryAfter returns how much longer the gateway has asked to be left alone. It is not above zero if it has not.
func (g *Gateway) RetryAfter() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return time.Until(g.notBefore)
}

// Identify says whose token this is, and which database answers.
func (g *Gateway) Identify(ctx context.Context, token string, siteIDs [][]byte) (*syncgatev1.IdentifyResponse, error) {
	found, err := call(ctx, g, token, g.device.Identify, &syncgatev1.IdentifyRequest{SiteIds: siteIDs})
	return found, g.expect(found.GetDatabaseId() != "", err)
}

// Exchange sends an upload, and returns its outcomes and the next page.
func (g *Gateway) Exchange(ctx context.Context, token string, request *syncgatev1.ExchangeRequest) (*syncgatev1.ExchangeResult, error) {
	response, err := call(ctx, g, token, g.device.Exchange, request)
	if err != nil {
		return nil, err
	}
	result := &syncgatev1.ExchangeResult{}
	if crc32.ChecksumIEEE(response.GetResult()) != response.GetChecksum() || proto.Unmarshal(response.GetResult(), result) != nil {
		return nil, fault.BadResponse.Errorf("a page was damaged on its way, and was not applied; it is fetched again")
	}
	return result, g.expect(bytes.Equal(result.GetSiteId(), request.GetSiteId()), nil)
}

// ListTables returns the server's schema.
func (g *Gateway) ListTables(ctx context.Context, token string) (*syncgatev1.ListTablesResponse, error) {
	found, err := call(ctx, g, token, g.sync.ListTables, &syncgatev1.ListTablesRequest{})
	return found, g.expect(found.GetSchemaDigest() != "", err)
}

// ListRejections returns a page of a device's refused rows.
func (g *Gateway) ListRejections(ctx context.Context, token string, siteID []byte, afterID int64) (*syncgatev1.ListRejectionsResponse, error) {
	return call(ctx, g, token, g.sync.ListRejections, &syncgatev1.ListRejectionsRequest{SiteId: siteID, AfterId: afterID})
}

// Retire removes the server's record of a device.
func (g *Gateway) Retire(ctx context.Context, token string, siteID []byte) error {
	_, err := call(ctx, g, token, g.device.Retire, &syncgatev1.RetireRequest{SiteId: siteID})
	return err
}

// Watch calls hear for each notice and heartbeat, until the stream ends. The next exchange finds out why it has.
func (g *Gateway) Watch(ctx context.Context, token string, request *syncgatev1.WatchRequest, hear func(changed bool)) {
	ctx, stop := context.WithCancel(withAttempt(ctx, &attempt{token: token}))
	defer stop()
	// A proxy that buffers looks like silence.
	silence := time.AfterFunc(firstHeartbeatTimeout, stop)
	defer silence.Stop()
	stream, err := g.sync.Watch(ctx, connect.NewRequest(request))
	if err != nil {
		return
	}
	defer stream.Close()
	for stream.Receive() {
		silence.Reset(heartbeatTimeout)
		hear(stream.Msg().GetChanged())
	}
}

// expect is needed because an empty body is a valid message. So each reply is checked for something that the gateway always sends.
func (g *Gateway) expect(isAnswer bool, err error) error {
	if err == nil && !isAnswer {
		return g.notAGateway(errors.New("it does not answer the request"))
	}
	return err
}

// call makes a call that has a single reply.
func call[Request, Response any](ctx context.Context, g *Gateway, token string,
	method func(context.Context, *connect.Request[Request]) (*connect.Response[Response], error), request *Request,
) (*Response, error) {
	if wait := g.RetryAfter(); wait > shortRetryAfter {
		return nil, fault.Unavailable.Errorf("the gateway has asked to be left alone for another %v", wait.Round(time.Second))
	} else if wait > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
	g.mu.Lock()
	timeout := (requestTimeout + timePerByte*time.Duration(proto.Size(any(request).(proto.Message)))) << g.timeouts
	g.mu.Unlock()
	a := &attempt{token: token}
	limited, cancel := context.WithTimeout(withAttempt(ctx, a), timeout)
	defer cancel()
	response, err := method(limited, connect.NewRequest(request))

	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case err == nil:
		g.timeouts = 0
		return response.Msg, nil
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case limited.Err() != nil:
		g.timeouts = min(g.timeouts+1, 5)
		return nil, fault.Offline.Errorf("the gateway has not answered within %v; check the network", timeout.Round(time.Second))
	}
	g.notBefore = time.Now().Add(a.retryAfter())
	return nil, g.explain(err, a)
}
