package server

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"runtime/debug"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/jwtauth"
)

const (
	// smallRequestBytes limits every request that carries neither changes nor a subset.
	smallRequestBytes = 64 << 10
	// subsetRequestBytes has room for the largest subset, as JSON.
	subsetRequestBytes = 256 << 10
	// compressFromBytes spares small replies, such as an idle poll's, the cost of gzip.
	compressFromBytes = 1 << 10
)

// tiers has the tier that each RPC needs before its body is read. One that is missing here needs the highest.
var tiers = map[string]jwtauth.Tier{
	syncgatev1connect.SyncServiceWhoAmIProcedure:         jwtauth.TierNone,
	syncgatev1connect.SyncServiceListTablesProcedure:     jwtauth.TierRead,
	syncgatev1connect.SyncServicePullProcedure:           jwtauth.TierRead,
	syncgatev1connect.SyncServiceSyncProcedure:           jwtauth.TierRead,
	syncgatev1connect.SyncServiceWatchProcedure:          jwtauth.TierRead,
	syncgatev1connect.SyncServiceListRejectionsProcedure: jwtauth.TierRead,
	syncgatev1connect.SyncServicePushProcedure:           jwtauth.TierWrite,

	// An upload needs TierWrite too. Without it the rows are refused one by one, so that the device can still pull.
	syncgatev1connect.DeviceServiceExchangeProcedure: jwtauth.TierRead,
	syncgatev1connect.DeviceServiceIdentifyProcedure: jwtauth.TierRead,
	syncgatev1connect.DeviceServiceRetireProcedure:   jwtauth.TierRead,

	syncgatev1connect.AdminServiceListEnabledTablesProcedure:  jwtauth.TierSQLAdmin,
	syncgatev1connect.AdminServiceEnableTableProcedure:        jwtauth.TierSQLAdmin,
	syncgatev1connect.AdminServiceListDevicesProcedure:        jwtauth.TierSQLAdmin,
	syncgatev1connect.AdminServiceListKeptRejectionsProcedure: jwtauth.TierSQLAdmin,
	syncgatev1connect.AdminServiceDisableTableProcedure:       jwtauth.TierAdmin,
	syncgatev1connect.AdminServiceForgetDeviceProcedure:       jwtauth.TierAdmin,
	syncgatev1connect.AdminServiceDropRejectionsProcedure:     jwtauth.TierAdmin,
}

func (s *server) mountServices(mux *http.ServeMux) {
	mount := func(prefix string, handler http.Handler) { mux.Handle(prefix+"{method}", s.admit(withAdvice(handler))) }
	mount(syncgatev1connect.NewSyncServiceHandler(syncService{s}, s.rpcOptions()...))
	if s.hasOurBackend() {
		mount(syncgatev1connect.NewDeviceServiceHandler(deviceService{s}, s.rpcOptions()...))
	}
	if s.isService() {
		mount(syncgatev1connect.NewAdminServiceHandler(adminService{}, s.rpcOptions()...))
	}
}

func carriesChanges(procedure string) bool {
	return procedure == syncgatev1connect.SyncServicePushProcedure || procedure == syncgatev1connect.SyncServiceSyncProcedure ||
		procedure == syncgatev1connect.DeviceServiceExchangeProcedure
}

func carriesOnlyASubset(procedure string) bool {
	return procedure == syncgatev1connect.SyncServicePullProcedure || procedure == syncgatev1connect.SyncServiceWatchProcedure
}

func (s *server) requestLimit(procedure string) int64 {
	if carriesChanges(procedure) {
		// JSON carries a payload as base64.
		return s.MaxPayloadBytes/3*4 + subsetRequestBytes
	}
	if carriesOnlyASubset(procedure) {
		return subsetRequestBytes
	}
	return smallRequestBytes
}

// admit authenticates and caps an RPC. An interceptor would run too late, after the body has been decoded.
func (s *server) admit(next http.Handler) http.Handler {
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		action, limit := path.Base(r.URL.Path), s.requestLimit(r.URL.Path)
		needs, assigned := tiers[r.URL.Path]
		if !assigned {
			action, needs = r.Pattern, jwtauth.TierAdmin
		}
		c, r := s.begin(w, r, action)
		defer s.finish(r.Context(), c)
		if c.err = s.authorize(c, r, needs); c.err == nil && r.ContentLength > limit {
			c.err = tooLarge("request", limit)
		}
		if c.err == nil {
			r.Body, c.err = s.budgetedRPC(r, limit)
		}
		if c.err != nil {
			_ = errorWriter.Write(w, r, failureOf(c.err).rpcError())
			return
		}
		http.MaxBytesHandler(next, limit).ServeHTTP(w, r)
		if !c.decoded {
			// Connect has answered. Its own message is not logged, because it may quote the body.
			c.err = invalid("the method is unknown, or its request is unreadable or too large")
		}
	})
}

func (s *server) rpcOptions() []connect.HandlerOption {
	return []connect.HandlerOption{
		connect.WithCompressMinBytes(compressFromBytes),
		connect.WithInterceptors(connect.UnaryInterceptorFunc(s.reportErrors)),
		connect.WithRecover(func(_ context.Context, _ connect.Spec, _ http.Header, cause any) error {
			return fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}),
		connect.WithConditionalHandlerOptions(func(spec connect.Spec) []connect.HandlerOption {
			limit := s.requestLimit(spec.Procedure)
			options := []connect.HandlerOption{
				connect.WithReadMaxBytes(int(limit)),
				connect.WithCompression("gzip",
					func() connect.Decompressor { return &cappedGzip{limit: limit} },
					func() connect.Compressor { return newReplyGzip() }),
			}
			if carriesChanges(spec.Procedure) || spec.Procedure == syncgatev1connect.AdminServiceForgetDeviceProcedure {
				options = append(options, withStrictJSON())
			}
			if carriesOnlyASubset(spec.Procedure) {
				options = append(options, withStrictSubsetJSON())
			}
			return options
		}),
	}
}

func (s *server) reportErrors(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		callOf(ctx).decoded = true
		response, err := next(ctx, request)
		if err != nil {
			callOf(ctx).err = err
			return nil, failureOf(err).rpcError()
		}
		return response, nil
	}
}
