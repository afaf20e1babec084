// Package gateway wires settings, token checks, the database and the listeners into one running gateway.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/sdk/trace"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/server"
)

// Gateway is a running gateway.
type Gateway struct {
	settings settings.Settings
	logger   *slog.Logger
	metrics  *metrics
	budget   *server.Budget
	// traces and metricsListener are nil unless they are asked for.
	traces          *trace.TracerProvider
	metricsListener *server.Listener
	// paths has the public path, and then the service path if there is one.
	paths []*path
	// many is nil unless there is a file of databases.
	many *manyDatabases
	// stop ends the work in the background.
	stop context.CancelFunc
	// stopping makes the gateway unready, and draining ends the open streams.
	stopping, draining context.Context
	turnUnready, drain context.CancelFunc
}

// Start listens and serves until Shutdown; ctx covers only the start. The database need not be up yet.
func Start(ctx context.Context, s settings.Settings, logger *slog.Logger) (*Gateway, error) {
	if err := s.RequireDatabase(); err != nil {
		return nil, err
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	g := &Gateway{settings: s, logger: logger, stop: stop, metrics: newMetrics(), budget: server.NewBudget(s.PushMemoryBytes)}
	g.draining, g.drain = context.WithCancel(background)
	g.stopping, g.turnUnready = context.WithCancel(g.draining)
	if err := g.start(ctx, background); err != nil {
		return nil, errors.Join(g.Shutdown(ctx), err)
	}
	return g, nil
}

func (g *Gateway) start(ctx, background context.Context) error {
	s := g.settings
	secure, err := tlsConfig(s, g.logger)
	if err != nil {
		return err
	}
	if g.traces, err = startTraces(background, g.logger); err != nil {
		return err
	}
	public, service, err := newAuthenticators(background, s, g.metrics, g.logger)
	if err != nil {
		return err
	}
	if err := g.addPaths(background, public, service); err != nil {
		return err
	}
	listening := server.ListenConfig{Logger: g.logger, TLS: secure, IdleTimeout: s.IdleTimeout}
	for _, p := range g.paths {
		if p.listener, err = listening.Listen(ctx, p.listen, server.NewHandler(p.config)); err != nil {
			return fmt.Errorf("%s%s: %w", settings.Prefix, p.listenSetting, err)
		}
	}
	if s.MetricsListen != "" {
		if g.metricsListener, err = server.Listen(ctx, s.MetricsListen, g.metrics.handler(), nil, g.logger); err != nil {
			return fmt.Errorf("%sMETRICS_LISTEN: %w", settings.Prefix, err)
		}
		g.logger.InfoContext(ctx, "serving metrics", "url", g.metricsListener.URL()+"/metrics")
	}
	for _, p := range g.paths {
		g.logger.InfoContext(ctx, "listening", "address", p.listener.Address(), "listener", p.name)
	}
	return nil
}

// URL returns the base URL at which this machine reaches the public listener.
func (g *Gateway) URL() string { return g.paths[0].listener.URL() }

// ServiceURL is URL for the service listener, and is empty if there is none.
func (g *Gateway) ServiceURL() string {
	if len(g.paths) < 2 {
		return ""
	}
	return g.paths[1].listener.URL()
}

// Wait blocks until ctx ends or a listener fails, and then shuts down, giving running requests drain to finish.
// If ctx has ended, it first serves unready for the shutdown delay, in which load balancers turn to other replicas.
func (g *Gateway) Wait(ctx context.Context, drain time.Duration) error {
	var failure error
	select {
	case <-ctx.Done():
		if delay := g.settings.ShutdownDelay; delay > 0 {
			g.turnUnready()
			g.logger.InfoContext(ctx, "unready, and still serving", "delay", delay.String())
			time.Sleep(delay)
		}
	case failure = <-g.paths[0].listener.Failed():
	case failure = <-g.paths[len(g.paths)-1].listener.Failed():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drain)
	defer cancel()
	g.logger.InfoContext(ctx, "draining")
	return errors.Join(failure, g.Shutdown(ctx))
}

// Shutdown lets running requests finish until ctx ends, and closes the database connections.
func (g *Gateway) Shutdown(ctx context.Context) error {
	defer g.stop()
	g.drain()
	failures := make([]error, len(g.paths)+1)
	var closing sync.WaitGroup
	for i, p := range g.paths {
		closing.Go(func() {
			if p.listener != nil {
				failures[i] = p.listener.Shutdown(ctx)
			}
		})
	}
	closing.Wait()
	g.closeDatabases()
	if g.metricsListener != nil {
		failures[len(g.paths)] = g.metricsListener.Shutdown(ctx)
	}
	if g.traces != nil {
		// A collector that is down must neither delay nor fail a shutdown.
		flushing, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		_ = g.traces.Shutdown(flushing)
	}
	return errors.Join(failures...)
}

// closeDatabases gives up after a moment, because a server that hangs would hold the exit up until the process is killed.
func (g *Gateway) closeDatabases() {
	const patience = 2 * time.Second
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		for _, p := range g.paths {
			p.databases.Close()
		}
		if g.many != nil {
			g.many.close()
		}
	}()
	select {
	case <-closed:
	case <-time.After(patience):
	}
}
