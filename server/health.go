package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/pgapply"
)

// healthWatchInterval is how often a stream of gRPC's health service looks again.
const healthWatchInterval = time.Second

// mountHealth adds the routes that need no token: the health checks, and gRPC's reflection.
func (s *server) mountHealth(mux *http.ServeMux) {
	mux.Handle("GET /healthz", s.plain(answerOK))
	mux.Handle("GET /readyz", s.plain(s.answerReady))
	mount := func(prefix string, handler http.Handler) {
		mux.Handle(prefix+"{method}", http.MaxBytesHandler(s.untilDraining(withAdvice(handler)), smallRequestBytes))
	}
	small := connect.WithHandlerOptions(connect.WithReadMaxBytes(smallRequestBytes), connect.WithCompression("gzip", nil, nil))
	reflector := grpcreflect.NewStaticReflector(append(s.serviceNames(), grpchealth.HealthV1ServiceName)...)
	mount(grpchealth.NewHandler(healthChecker{s}, small))
	mount(grpcreflect.NewHandlerV1(reflector, small))
	mount(grpcreflect.NewHandlerV1Alpha(reflector, small))
}

func (s *server) answerReady(w http.ResponseWriter, r *http.Request) error {
	check := s.ready
	// A database that sleeps while it is unused would be kept awake by the probes.
	if r.URL.Query().Get("exclude") == "database" {
		check = s.readyButForDatabase
	}
	err := check(r.Context())
	if err == nil {
		return answerOK(w, r)
	}
	message := "not ready; the gateway's log has the cause"
	if known, ok := errors.AsType[*pgapply.Error](err); ok && known.Cause == nil {
		message = "not ready: " + known.Message
	}
	return &pgapply.Error{Kind: pgapply.KindUnavailable, Message: message, Cause: err}
}

// untilDraining ends a stream that would hold up a shutdown.
func (s *server) untilDraining(next http.Handler) http.Handler {
	if s.Draining == nil {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(s.Draining, cancel)()
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (s *server) serviceNames() []string {
	if s.isService() {
		return []string{syncgatev1connect.SyncServiceName, syncgatev1connect.AdminServiceName}
	}
	return []string{syncgatev1connect.SyncServiceName}
}

type healthChecker struct{ *server }

func (h healthChecker) Check(ctx context.Context, request *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	if request.Service != "" && !slices.Contains(h.serviceNames(), request.Service) {
		return nil, connect.NewError(connect.CodeNotFound, errors.New("this listener has no such service"))
	}
	status := grpchealth.StatusServing
	if h.ready(ctx) != nil {
		status = grpchealth.StatusNotServing
	}
	return &grpchealth.CheckResponse{Status: status}, nil
}

// Watch has the stream call Check again and again. It passes on only a status that has changed.
func (healthChecker) Watch(_ context.Context, _ *grpchealth.CheckRequest, onChange func()) (stop func(), err error) {
	stopped := make(chan struct{})
	go func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(healthWatchInterval):
				onChange()
			}
		}
	}()
	return sync.OnceFunc(func() { close(stopped) }), nil
}

func answerOK(w http.ResponseWriter, _ *http.Request) error {
	_, _ = io.WriteString(w, "ok\n")
	return nil
}
