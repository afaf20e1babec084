package clidevice_test

import (
	"context"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/clidevice"
)

// notesGateway answers only what a device asks before it syncs.
type notesGateway struct {
	syncgatev1connect.UnimplementedSyncServiceHandler
}

func (notesGateway) WhoAmI(context.Context, *connect.Request[syncgatev1.WhoAmIRequest]) (*connect.Response[syncgatev1.WhoAmIResponse], error) {
	return connect.NewResponse(&syncgatev1.WhoAmIResponse{Subject: "a"}), nil
}

func (notesGateway) ListTables(context.Context, *connect.Request[syncgatev1.ListTablesRequest]) (*connect.Response[syncgatev1.ListTablesResponse], error) {
	return connect.NewResponse(&syncgatev1.ListTablesResponse{Tables: []*syncgatev1.Table{{Name: "notes"}}}), nil
}

func TestCountingTrafficIsOptional(t *testing.T) {
	_, handler := syncgatev1connect.NewSyncServiceHandler(notesGateway{})
	gateway := httptest.NewServer(handler)
	defer gateway.Close()
	var counted clidevice.Traffic
	for _, traffic := range []*clidevice.Traffic{nil, &counted} {
		options := clidevice.Options{URL: gateway.URL, StateFile: filepath.Join(t.TempDir(), "state.json"), Traffic: traffic}
		if reply, err := clidevice.ListTables(t.Context(), options); err != nil || len(reply.GetTables()) != 1 {
			t.Errorf("ListTables gave {%v} and the error %v", reply, err)
		}
		if _, err := clidevice.Open(t.Context(), options); err != nil {
			t.Errorf("Open: %v", err)
		}
	}
	if counted.Received.Load() == 0 {
		t.Error("the replies were not counted")
	}
}
