package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const (
	headerTimeout      = 10 * time.Second
	defaultIdleTimeout = 2 * time.Minute
	maxHeaderBytes     = 64 << 10
)

// Listener serves one handler on one address, over HTTP/1.1 and HTTP/2, with TLS or without.
type Listener struct {
	http    *http.Server
	address *net.TCPAddr
	scheme  string
	failed  chan error
}

// ListenConfig adjusts a Listener. Only Logger is required.
type ListenConfig struct {
	Logger *slog.Logger
	TLS    *tls.Config
	// IdleTimeout is how long a connection stays open without a request. It defaults to two minutes.
	IdleTimeout time.Duration
}

// Listen is [ListenConfig.Listen] with the default timeout. secure may be nil.
func Listen(ctx context.Context, address string, handler http.Handler, secure *tls.Config, logger *slog.Logger) (*Listener, error) {
	return ListenConfig{Logger: logger, TLS: secure}.Listen(ctx, address, handler)
}

// Listen binds address and serves in the background until Shutdown.
func (c ListenConfig) Listen(ctx context.Context, address string, handler http.Handler) (*Listener, error) {
	secure := c.TLS
	socket, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(secure != nil)
	protocols.SetUnencryptedHTTP2(secure == nil)
	l := &Listener{
		address: socket.Addr().(*net.TCPAddr),
		scheme:  "http",
		failed:  make(chan error, 1),
		http: &http.Server{
			Handler:           handler,
			Protocols:         &protocols,
			ReadHeaderTimeout: headerTimeout,
			IdleTimeout:       cmp.Or(c.IdleTimeout, defaultIdleTimeout),
			MaxHeaderBytes:    maxHeaderBytes,
			ErrorLog:          slog.NewLogLogger(c.Logger.Handler(), slog.LevelWarn),
		},
	}
	serve := l.http.Serve
	if secure != nil {
		l.scheme, l.http.TLSConfig = "https", secure.Clone()
		serve = func(socket net.Listener) error { return l.http.ServeTLS(socket, "", "") }
	}
	go func() {
		if err := serve(socket); !errors.Is(err, http.ErrServerClosed) {
			l.failed <- fmt.Errorf("serve %s: %w", l.address, err)
		}
	}()
	return l, nil
}

// Address returns the bound address, with the port that the system chose if it was 0.
func (l *Listener) Address() string { return l.address.String() }

// URL returns the base URL at which this machine reaches the listener.
func (l *Listener) URL() string {
	address := *l.address
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return l.scheme + "://" + address.String()
}

// Failed yields an error if the listener stops by itself.
func (l *Listener) Failed() <-chan error { return l.failed }

// Shutdown stops accepting and lets running requests finish. When ctx ends, it cuts off those that are left.
func (l *Listener) Shutdown(ctx context.Context) error {
	if err := l.http.Shutdown(ctx); err != nil {
		return errors.Join(fmt.Errorf("drain requests: %w", err), l.http.Close())
	}
	return nil
}
