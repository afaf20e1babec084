package syncer

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/syncgate/syncgate/client/internal/file"
	"github.com/syncgate/syncgate/client/internal/gateway"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// Each page costs a commit, so pages double in size for as long as they come within quickPage.
const (
	firstPageBytes, largestPageBytes = 1 << 20, 4 << 20
	quickPage                        = time.Second
)

// pager makes the exchanges of one round. While the file stores a page of a download, it fetches the next.
type pager struct {
	gateway   *gateway.Gateway
	pageBytes int64
	ahead     *pageRequest
}

// pageRequest is an exchange that may be under way. Its last three fields are set once done is closed.
type pageRequest struct {
	token string
	// standsFor is the request that the file will call for, if nothing but the page has changed it.
	standsFor *syncgatev1.ExchangeRequest
	cancel    context.CancelFunc
	done      chan struct{}
	result    *syncgatev1.ExchangeResult
	took      time.Duration
	err       error
}

// fetch returns the answer to a request.
func (p *pager) fetch(ctx context.Context, c *credentials, request file.Request) (*syncgatev1.ExchangeResult, error) {
	message := messageOf(c, request, p.pageBytes)
	answer := p.ahead
	if answer != nil && answer.token == c.token && proto.Equal(answer.standsFor, message) {
		<-answer.done
	} else {
		answer = nil
	}
	if p.stop(); answer == nil || answer.err != nil {
		answer = &pageRequest{}
		if answer.run(ctx, p.gateway, c.token, message); answer.err != nil {
			return nil, answer.err
		}
	}
	if answer.result.GetMore() && answer.took < quickPage {
		p.pageBytes = min(2*p.pageBytes, largestPageBytes)
	}
	if answer.result.GetMayReadAhead() {
		request.Cursor = answer.result.GetCursor()
		p.start(ctx, c.token, messageOf(c, request, p.pageBytes))
	}
	return answer.result, nil
}

func (p *pager) start(ctx context.Context, token string, next *syncgatev1.ExchangeRequest) {
	ctx, cancel := context.WithCancel(ctx)
	ahead, message := &pageRequest{token: token, standsFor: next, cancel: cancel, done: make(chan struct{})}, proto.CloneOf(next)
	p.ahead, message.ReadsAhead = ahead, true
	go func() {
		defer close(ahead.done)
		ahead.run(ctx, p.gateway, token, message)
	}()
}

func (a *pageRequest) run(ctx context.Context, g *gateway.Gateway, token string, message *syncgatev1.ExchangeRequest) {
	started := time.Now()
	a.result, a.err = g.Exchange(ctx, token, message)
	a.took = time.Since(started)
}

// stop gives up any read ahead. To the server that is a lost reply.
func (p *pager) stop() {
	if p.ahead != nil {
		p.ahead.cancel()
		<-p.ahead.done
		p.ahead = nil
	}
}
