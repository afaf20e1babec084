package gateway

import (
	"context"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/server"
)

// manyDatabases is what the listeners share when a file names the databases.
type manyDatabases struct {
	directory *databases.Directory
	cap       *connections.Cap
	// sets has one for each listener.
	sets []*databases.Set
	// stopFollowing ends the work in the background, and waits for it.
	stopFollowing func()
}

func (g *Gateway) newManyDatabases() (*manyDatabases, error) {
	s := g.settings
	if err := s.RequireDatabaseClaim(); err != nil {
		return nil, err
	}
	directory, err := databases.NewDirectory(s.DatabasesFile)
	if err != nil {
		return nil, err
	}
	if s.DatabaseURL+s.ServiceDatabaseURL+s.OwnerDatabaseURL != "" {
		g.logger.Warn(settings.Prefix + "DATABASES_FILE is set, so the DATABASE_URL settings are ignored")
	}
	g.metrics.gauge("databases", "Databases in the file.", nil, func() int { return len(directory.List()) })
	g.metrics.gauge("databases_file_stale", "1 while the file cannot be read, and the last good list is in use.", nil, func() int {
		if directory.IsStale() {
			return 1
		}
		return 0
	})
	return &manyDatabases{directory: directory, cap: connections.NewCap(s.MaxConnections), stopFollowing: func() {}}, nil
}

func (g *Gateway) useManyDatabases(p *path) {
	m := g.many
	set := &databases.Set{Directory: m.directory, IsService: p.isService, Open: func(name, url string) (*pgapply.DB, error) {
		config := g.databaseConfig(p, url)
		config.Logger = g.logger.With("database", name)
		private.Get(&config).Name, private.Get(&config).Cap = name, m.cap
		return pgapply.Open(config)
	}}
	m.sets, p.databases, private.Get(&p.config).Set = append(m.sets, set), set, set
	if p.isService {
		private.Get(&p.config).AdminOf = func(lease databases.Lease) server.Admin {
			const setting = "this database's owner_url in " + settings.Prefix + "DATABASES_FILE"
			return admin{DB: lease.DB, engine: g.settings.Engine, connectOwner: ownerAt(lease.Logins.OwnerURL, setting, m.cap)}
		}
	}
	p.config.Observer = g.metrics.observe(p.name, func() pgapply.Usage {
		usage := set.Usage()
		usage.Max = m.cap.Max()
		return usage
	})
	g.metrics.gauge("databases_open", "Databases that are in use.", prometheus.Labels{"listener": p.name}, set.Count)
}

// follow keeps up with the file, and closes what has been idle, in the background.
func (m *manyDatabases) follow(ctx context.Context, s settings.Settings, logger *slog.Logger) {
	m.logWarnings(ctx, s, logger)
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	m.stopFollowing = func() { cancel(); <-stopped }
	go func() {
		defer close(stopped)
		m.directory.Follow(ctx, logger, func(changed bool) {
			for _, set := range m.sets {
				set.Tidy(s.DatabaseIdleTimeout)
			}
			m.cap.CloseUnused(s.DatabaseIdleTimeout)
			if changed {
				m.logWarnings(ctx, s, logger)
			}
		})
	}()
}

func (m *manyDatabases) logWarnings(ctx context.Context, s settings.Settings, logger *slog.Logger) {
	const mostShown = 20
	warnings := m.directory.List().Warnings(s)
	for _, w := range warnings[:min(len(warnings), mostShown)] {
		logger.WarnContext(ctx, "set-up check", "check", "databases", "database", w.Database, "problem", w.Message, "advice", w.Advice)
	}
}

// close is called once the sets are closed.
func (m *manyDatabases) close() {
	m.stopFollowing()
	m.cap.Wait()
}
