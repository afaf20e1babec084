package server

import (
	"context"
	"crypto/rand"
	"net/http"
	"regexp"
	"strings"
	"time"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/pgapply"
)

// call is one request, from the moment that it arrives until it has been logged.
type call struct {
	// action is an RPC's name or a route's pattern. It is never a path, which may hold a link's token.
	action      string
	id, address string
	started     time.Time
	span        trace.Span
	// cleanups run when the call is finished.
	cleanups []func()
	identity jwtauth.Identity
	caller   pgapply.Caller
	// database is set once the caller is known.
	database
	// details go into the audit log. A call that has any is logged even if it succeeds.
	details []any
	// decoded is set once an RPC's request has been read, and so has reached our code.
	decoded bool
	err     error
}

const requestIDHeader = "X-Request-Id"

var requestIDForm = regexp.MustCompile(`^[\w.:=/+-]{1,128}$`)

// begin starts a call, which finish must end, and returns the request with the call in its context.
func (s *server) begin(w http.ResponseWriter, r *http.Request, action string) (*call, *http.Request) {
	c := &call{action: action, id: r.Header.Get(requestIDHeader), address: s.callerAddress(r), started: time.Now()}
	if !requestIDForm.MatchString(c.id) {
		c.id = rand.Text()
	}
	w.Header().Set(requestIDHeader, c.id)
	ctx := context.WithValue(r.Context(), callKey{}, c)
	if s.Tracer != nil {
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.HeaderCarrier(r.Header))
		ctx, c.span = s.Tracer.Start(ctx, action, trace.WithSpanKind(trace.SpanKindServer))
	}
	return c, r.WithContext(ctx)
}

// authorize finds out who is calling from the headers alone, so that a stranger's body is never read.
func (s *server) authorize(c *call, r *http.Request, needs jwtauth.Tier) (err error) {
	if c.identity, err = s.Authenticator.Authenticate(r.Context(), bearerToken(r.Header)); err != nil {
		return err
	}
	if err := c.identity.Require(needs); err != nil {
		return err
	}
	c.caller = pgapply.Caller{
		Role:      c.identity.Role,
		Subject:   c.identity.Subject,
		Shared:    c.identity.Shared,
		Address:   c.address,
		AccessKey: c.identity.AccessKey + s.appSettingsKey,
		Settings:  s.requestSettings(r, c.identity),
		ReadOnly:  c.identity.Require(jwtauth.TierWrite) != nil,
	}
	if err := s.openDatabase(c, c.identity.Database); err != nil {
		return err
	}
	return s.limitRate(c)
}

// bearerToken returns a header of another scheme whole, so that it counts as a bad token and not as an absent one.
func bearerToken(header http.Header) string {
	value := header.Get("Authorization")
	if scheme, token, found := strings.Cut(value, " "); found && strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return value
}

type callKey struct{}

// callOf panics for an RPC that was mounted without admit, which is safer than running it as nobody.
func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }
