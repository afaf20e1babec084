// Package server is the gateway's HTTP surface: the RPCs, the stock client's routes and the health checks.
//
// It authenticates, decodes and encodes. Everything that touches the database is up to a [Backend].
package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"path"
	"time"

	connectcors "connectrpc.com/cors"
	"github.com/rs/cors"
	"go.opentelemetry.io/otel/trace"

	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/ratelimit"
	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// Authenticator turns a bearer token, or "" for none, into an identity. [jwtauth.Verifier] is one.
type Authenticator interface {
	Authenticate(ctx context.Context, token string) (jwtauth.Identity, error)
	// Ready fails while it has no keys to check tokens with.
	Ready(ctx context.Context) error
}

// Backend runs requests. [pgapply.DB] is one, and documents the methods.
type Backend interface {
	Transfers
	Ready(ctx context.Context) error
	Exchange(ctx context.Context, caller pgapply.Caller, request pgapply.Request) (pgapply.Response, error)
	AcknowledgedVersion(ctx context.Context, caller pgapply.Caller, site payload.SiteID) (int64, error)
	Watch(ctx context.Context, caller pgapply.Caller, site payload.SiteID, cursor int64, notify func(changed bool) error) error
	OwnRejections(ctx context.Context, caller pgapply.Caller, site payload.SiteID, after int64) ([]pgapply.KeptRejection, int64, error)
	WhoAmI(ctx context.Context, caller pgapply.Caller) (pgapply.Session, error)
	Tables(ctx context.Context, caller pgapply.Caller) ([]pgapply.Table, error)
}

// Transfers keeps the payloads that stock clients send and fetch through links.
type Transfers interface {
	StartUpload(ctx context.Context, caller pgapply.Caller, site payload.SiteID) (token string, err error)
	CheckUpload(ctx context.Context, token string) error
	StoreUpload(ctx context.Context, token string, data []byte) error
	UploadSize(ctx context.Context, token string) (int64, error)
	Upload(ctx context.Context, caller pgapply.Caller, site payload.SiteID, token string) ([]byte, error)
	FinishUpload(ctx context.Context, token string) error
	StoreDownload(ctx context.Context, caller pgapply.Caller, site payload.SiteID, data []byte) (token string, err error)
	Download(ctx context.Context, token string) ([]byte, error)
}

// Observer is told what a listener has done, for metrics.
type Observer interface {
	Finished(action, code string, took time.Duration)
	Pushed(applied, stale int, rejected map[pgapply.Reason]int)
}

// Config describes what one listener serves. PublicURL and DatabaseID are optional.
type Config struct {
	Backend       Backend
	Authenticator Authenticator
	Logger        *slog.Logger
	// MaxPayloadBytes limits a push, as sent and as expanded.
	MaxPayloadBytes int64
	// PublicURL is the base of transfer links, with no trailing slash. If empty, it comes from each request.
	PublicURL string
	// DatabaseID, if set, is the id that stock clients must name.
	DatabaseID string
	// AppSettings become app.settings.NAME. LegacyClaimSettings adds request.jwt.claim.NAME.
	AppSettings         map[string]string
	LegacyClaimSettings bool
	// Admin makes this the service listener, which has AdminService and audits every call.
	Admin Admin
	// TrustedProxies has the addresses whose X-Forwarded-For and X-Forwarded-Host are believed.
	TrustedProxies []netip.Prefix
	// Stopping, if set, ends when the listener must turn unready. It goes on serving, and asks callers to connect anew.
	Stopping context.Context
	// Draining, if set, ends when open streams must end, so that they do not hold up a shutdown.
	Draining context.Context
	// The limits are off where they are zero.
	RequestsPerSecond int
	SlowClientTimeout time.Duration
	Budget            *Budget
	CORSOrigins       []string
	// Observer and Tracer are optional.
	Observer Observer
	Tracer   trace.Tracer
	// AlsoReady, if set, must pass too for the listener to be ready.
	AlsoReady func(ctx context.Context) error

	manySlot //nolint:unused // It is read through internal/private.
}

type server struct {
	Config
	// appSettingsKey makes a change of AppSettings count as a change of access.
	appSettingsKey string
	many           manyDatabases
	// rates goes by subject, and unknownLinks by address.
	rates, unknownLinks *ratelimit.Limits
	readiness           *readiness
}

// NewHandler returns the handler of all routes. It never redirects.
func NewHandler(config Config) http.Handler {
	perSecond := config.RequestsPerSecond
	s := &server{
		Config: config, many: *private.Get(&config), appSettingsKey: jsonObject(config.AppSettings), readiness: newReadiness(),
		rates: ratelimit.New(perSecond, 2*perSecond), unknownLinks: ratelimit.New(perSecond, 2*perSecond),
	}
	mux := http.NewServeMux()
	s.mountServices(mux)
	s.mountStockRoutes(mux)
	s.mountHealth(mux)
	return withPace(config.SlowClientTimeout, withCORS(config.CORSOrigins, withCleanPath(s.withFarewell(mux))))
}

// withFarewell ends each connection after its reply once the listener is stopping. Otherwise a balancer that routes connections,
// and not requests, would keep sending them here until they are cut.
func (s *server) withFarewell(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.isStopping() {
			w.Header().Set("Connection", "close")
		}
		next.ServeHTTP(w, r)
	})
}

// withCORS allows any request header, since policies may read them. It allows no cookies: the token is the credential.
func withCORS(origins []string, next http.Handler) http.Handler {
	if len(origins) == 0 {
		return next
	}
	return cors.New(cors.Options{
		AllowedOrigins: origins,
		AllowedMethods: append(connectcors.AllowedMethods(), http.MethodPut),
		AllowedHeaders: []string{"*"},
		ExposedHeaders: append(connectcors.ExposedHeaders(), requestIDHeader, "Retry-After"),
		MaxAge:         int((2 * time.Hour).Seconds()),
	}).Handler(next)
}

// withCleanPath tidies a path before the router can answer it with a redirect, which a stock client would take for
// success and then drop its unsent changes. For the same reason no pattern here may end in a slash.
func withCleanPath(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if clean := path.Clean("/" + r.URL.Path); clean != r.URL.Path {
			r = r.Clone(r.Context())
			r.URL.Path, r.URL.RawPath = clean, ""
		}
		next.ServeHTTP(w, r)
	})
}

// plain adapts a route that is not an RPC. Its errors are plain text, which a stock client shows as its SQL error.
func (s *server) plain(route func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		c, r := s.begin(w, r, r.Pattern)
		defer s.finish(r.Context(), c)
		if c.err = route(w, r); c.err != nil {
			f := failureOf(c.err)
			f.setHeaders(w.Header())
			http.Error(w, f.message, f.status)
		}
	})
}
