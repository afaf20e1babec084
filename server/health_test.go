package server_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/syncgate/syncgate/server"
)

func TestAFloodOfReadinessChecksSharesAFew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var checks atomic.Int64
		f := newFixture(t, func(c *server.Config) {
			c.AlsoReady = func(context.Context) error { checks.Add(1); return nil }
		})
		var callers sync.WaitGroup
		for range 1000 {
			time.Sleep(time.Millisecond)
			callers.Go(func() {
				if status, reply := f.call(http.MethodGet, "/readyz", nil); status != http.StatusOK {
					t.Errorf("got %d %s", status, reply)
				}
			})
		}
		callers.Wait()
		counted := checks.Load()
		if status, _ := f.call(http.MethodGet, "/readyz?exclude=database", nil); counted > 21 || checks.Load() != counted || status != http.StatusOK {
			t.Errorf("1,000 requests in a second have caused %d checks, and one without the database %d", counted, checks.Load()-counted)
		}
	})
}

func TestHealthWatchFollowsAStopAndEndsWithTheDrain(t *testing.T) {
	stopping, stop := context.WithCancel(t.Context())
	draining, drain := context.WithCancel(t.Context())
	defer drain()
	f := newFixture(t, func(c *server.Config) { c.Stopping, c.Draining = stopping, draining })
	listener := httptest.NewServer(f.handler)
	defer listener.Close()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, listener.URL+"/grpc.health.v1.Health/Watch", strings.NewReader("\x00\x00\x00\x00\x02{}"))
	request.Header.Set("Content-Type", "application/connect+json")
	response, err := http.DefaultClient.Do(request)
	if stop(); err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var heard string
	for buffer := make([]byte, 100); !strings.Contains(heard, "NOT_SERVING"); {
		n, err := response.Body.Read(buffer)
		if heard += string(buffer[:n]); err != nil {
			t.Fatalf("the stream ended after %q: %v", heard, err)
		}
	}
	reply := f.serve(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/healthz", nil))
	if !strings.Contains(heard, "STATUS_SERVING") || reply.Code != http.StatusOK || reply.Header().Get("Connection") != "close" {
		t.Errorf("the stream said %q, and /healthz %d with %v", heard, reply.Code, reply.Header())
	}
	drain()
	if _, err := io.ReadAll(response.Body); err != nil {
		t.Error(err)
	}
}

func TestAWrongContentTypeIsToldWhatToSend(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct{ method, path, contentType, advice string }{
		{"POST", "/syncgate.v1.SyncService/Watch", "application/json", "send the Content-Type application/connect+json"},
		{"POST", "/grpc.health.v1.Health/Watch", "application/json", "send the Content-Type application/connect+json"},
		{"POST", "/syncgate.v1.SyncService/Pull", "application/grpc-web-text", "send application/grpc-web+proto"},
		{"POST", "/syncgate.v1.SyncService/Pull", "application/x-www-form-urlencoded", "send application/json"},
		{"GET", "/syncgate.v1.SyncService/WhoAmI", "application/json", "send an RPC with POST"},
	} {
		status, reply := f.call(c.method, c.path, strings.NewReader("{}"), "Content-Type", c.contentType)
		if status != http.StatusUnsupportedMediaType && status != http.StatusMethodNotAllowed || !strings.Contains(reply, c.advice) {
			t.Errorf("%+v got %d %s", c, status, reply)
		}
	}
}
