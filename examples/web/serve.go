package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"syscall"
	"time"
)

// example says where the files of one run are.
type example struct {
	schemaFile string
	// siteDir holds the built page.
	siteDir string
	// dataDir keeps the database. A browser's file belongs to one database, so it should outlive the run.
	dataDir string
}

func listen(ctx context.Context, port int) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprint("127.0.0.1:", port))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("port %d is taken; stop the program that has it, or choose another with -port (a second run also needs its own -dir)", port)
	}
	return listener, err
}

// serve runs until ctx ends, and calls ready once the page can be opened. When it returns, PostgreSQL has stopped.
func (e example) serve(ctx context.Context, listener net.Listener, ready func()) error {
	server := &http.Server{ReadHeaderTimeout: time.Minute}
	defer server.Close()
	return runGateway(ctx, e.schemaFile, e.dataDir, func(g gateway) {
		server.Handler = onlyLoopback(e.routes(g))
		go server.Serve(listener) //nolint:errcheck // It ends when the server is closed.
		ready()
	})
}

// routes puts the page, the tokens and the gateway on one origin, so the page needs no address and the gateway no CORS.
func (e example) routes(g gateway) http.Handler {
	proxy := httputil.NewSingleHostReverseProxy(g.url)
	// It would log each request that a closing tab cuts off.
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	files := http.FileServer(http.Dir(e.siteDir))

	mux := http.NewServeMux()
	mux.Handle("POST /token", issueTokens(g.secret))
	mux.Handle("POST /sync/", http.StripPrefix("/sync", proxy))
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		// The service worker does the caching.
		w.Header().Set("Cache-Control", "no-store")
		files.ServeHTTP(w, r)
	})
	return mux
}

// onlyLoopback refuses other host names. A web site could otherwise point its own at this machine, and fetch tokens.
func onlyLoopback(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if name := (&url.URL{Host: r.Host}).Hostname(); name != "127.0.0.1" && name != "localhost" {
			http.Error(w, "open this page at 127.0.0.1 or localhost", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}
