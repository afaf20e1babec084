package gateway

import (
	"context"
	"errors"
	"fmt"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/server"
)

// path is a listener with its own logins and its own way to authenticate.
type path struct {
	name, listenSetting, listen string
	isService                   bool
	// databases is a *pgapply.DB, or a set of them.
	databases interface{ Close() }
	config    server.Config
	listener  *server.Listener
}

// addPaths adds the public path, and the service path unless service is nil.
func (g *Gateway) addPaths(background context.Context, public, service server.Authenticator) (err error) {
	s := g.settings
	if s.DatabasesFile != "" {
		if g.many, err = g.newManyDatabases(); err != nil {
			return err
		}
	}
	if err := g.addPath(&path{name: "public", listenSetting: "LISTEN", listen: s.Listen}, public); err != nil {
		return err
	}
	g.paths[0].config.PublicURL, g.paths[0].config.CORSOrigins = s.PublicURL, s.CORSOrigins
	if service != nil {
		p := &path{name: "service", listenSetting: "SERVICE_LISTEN", listen: s.ServiceListen, isService: true}
		if err := g.addPath(p, service); err != nil {
			return err
		}
		p.config.AlsoReady, g.paths[0].config.AlsoReady = g.paths[0].ready, p.ready
	}
	if g.many != nil {
		g.many.follow(background, s, g.logger)
	}
	return nil
}

func (g *Gateway) addPath(p *path, authenticator server.Authenticator) error {
	s := g.settings
	proxies, err := s.Proxies()
	if err != nil {
		return err
	}
	p.config = server.Config{
		Authenticator:       authenticator,
		Logger:              g.logger.With("listener", p.name),
		MaxPayloadBytes:     s.MaxPayloadBytes,
		TrustedProxies:      proxies,
		Stopping:            g.stopping,
		Draining:            g.draining,
		RequestsPerSecond:   s.MaxRequestsPerSecond,
		SlowClientTimeout:   s.SlowClientTimeout,
		Budget:              g.budget,
		DatabaseID:          s.DatabaseID,
		AppSettings:         s.AppSettings,
		LegacyClaimSettings: s.LegacyClaimSettings,
	}
	if g.traces != nil {
		p.config.Tracer = g.traces.Tracer("syncgate")
	}
	if g.many != nil {
		g.useManyDatabases(p)
	} else if err := g.useOneDatabase(p); err != nil {
		return err
	}
	g.paths = append(g.paths, p)
	return nil
}

func (g *Gateway) useOneDatabase(p *path) error {
	s := g.settings
	url, setting := s.DatabaseURL, "DATABASE_URL"
	if p.isService {
		url, setting = s.ServiceDatabaseURL, "SERVICE_DATABASE_URL"
	}
	db, err := pgapply.Open(g.databaseConfig(p, url))
	if err != nil {
		return fmt.Errorf("%s%s: %w", settings.Prefix, setting, err)
	}
	p.databases, p.config.Backend, p.config.Observer = db, db, g.metrics.observe(p.name, db.Usage)
	if p.isService {
		p.config.Admin = admin{DB: db, engine: s.Engine, connectOwner: ownerAt(s.OwnerDatabaseURL, settings.Prefix+"OWNER_DATABASE_URL", nil)}
	}
	return nil
}

func (g *Gateway) databaseConfig(p *path, url string) pgapply.Config {
	s := g.settings
	config := pgapply.Config{
		URL: url, Engine: engine(s.Engine), Logger: g.logger, ExtraSearchPath: s.ExtraSearchPath, Trusted: p.isService,
		Limits: pgapply.Limits{
			DevicesPerSubject:       s.MaxDevices,
			StreamsPerSubject:       s.MaxStreams,
			UploadsPerSubject:       s.MaxUploads,
			RejectionsPerDevice:     s.MaxRejections,
			RejectionBytesPerDevice: s.MaxRejectionBytes,
			RejectionAge:            s.RejectionAge,
			WatchRecheck:            s.WatchRecheck,
			StatementTimeout:        s.StatementTimeout,
			LockTimeout:             s.LockTimeout,
		},
	}
	if !p.isService {
		config.PreRequest = s.PreRequest
	}
	private.Get(&config).Prepared = connections.Prepared(s.PreparedStatements)
	return config
}

func (p *path) ready(ctx context.Context) error {
	err := p.config.Authenticator.Ready(ctx)
	if p.config.Backend != nil {
		err = errors.Join(p.config.Backend.Ready(ctx), err)
	}
	if err != nil {
		return fmt.Errorf("the %s listener: %w", p.name, err)
	}
	return nil
}
