package testkit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/localpg"
	"github.com/syncgate/syncgate/migrations"
)

// The logins of a Cluster.
const (
	// Owner owns every database. As on managed PostgreSQL, it may create roles but is no superuser.
	Owner = "app_owner"
	// Authenticator is the gateway's login.
	Authenticator = "syncgate_authenticator"
	// Worker is the service listener's login. It exists once a database has been asked for [Database.ServiceEnv].
	Worker = "syncgate_worker"
	// Superuser is for arranging what an owner cannot. Nothing under test should run as it.
	Superuser = "postgres"
)

// password is that of every login but the superuser.
const password = "test"

const templateName = "migrated"

// Cluster is a PostgreSQL server with the login Owner.
type Cluster struct {
	*localpg.Server
	dir         string
	template    func() error
	workerRoles func() error
	names       atomic.Int64

	hasExtension      func() (bool, error)
	extensionTemplate func() error
}

var shared struct {
	once    sync.Once
	cluster *Cluster
	err     error
}

// SharedCluster returns the server that all the tests of a package use. Its roles are common to them all.
func SharedCluster(t testing.TB) *Cluster {
	t.Helper()
	requireMain(t)
	shared.once.Do(func() { shared.cluster, shared.err = startCluster(filepath.Join(scratch, "shared"), nil) })
	Check(t, shared.err)
	return shared.cluster
}

func stopSharedCluster() error {
	if shared.cluster == nil {
		return nil
	}
	return shared.cluster.Stop()
}

// NewCluster starts a server for one test, which may crash it or change its roles. That takes a second or two.
func NewCluster(t testing.TB) *Cluster {
	t.Helper()
	return NewClusterWith(t, nil)
}

// NewClusterWith is NewCluster with some of PostgreSQL's settings.
func NewClusterWith(t testing.TB, settings map[string]string) *Cluster {
	t.Helper()
	c, err := startCluster(t.TempDir(), settings)
	Check(t, err)
	t.Cleanup(func() { Check(t, c.Stop()) })
	return c
}

func startCluster(dir string, settings map[string]string) (*Cluster, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	defer cancel()
	options := localpg.Options{Dir: dir, Settings: map[string]string{"max_connections": "500"}}
	maps.Copy(options.Settings, settings)
	server, err := localpg.Start(ctx, options)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Server: server, dir: dir}
	c.template = sync.OnceValue(c.createTemplate)
	c.hasExtension = sync.OnceValues(c.findExtension)
	c.extensionTemplate = sync.OnceValue(c.createExtensionTemplate)
	c.workerRoles = sync.OnceValue(c.createWorkerRoles)
	if err := c.administer("CREATE ROLE %s LOGIN CREATEROLE PASSWORD '%s'", Owner, password); err != nil {
		return nil, errors.Join(err, server.Stop())
	}
	return c, nil
}

func (c *Cluster) createTemplate() error {
	if err := c.administer("CREATE DATABASE %s OWNER %s", templateName, Owner); err != nil {
		return err
	}
	err := c.withConn(Owner, templateName, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := migrations.Migrate(ctx, conn, migrations.Options{Bootstrap: true})
		return err
	})
	if err != nil {
		return fmt.Errorf("migrate the template: %w", err)
	}
	return c.administer("ALTER ROLE %s PASSWORD '%s'", Authenticator, password)
}

// NewDatabase returns a database as `migrate --bootstrap` leaves it.
func (c *Cluster) NewDatabase(t testing.TB) *Database {
	t.Helper()
	Check(t, c.template())
	return c.clone(t, templateName)
}

// NewEmptyDatabase returns a database that was never migrated.
func (c *Cluster) NewEmptyDatabase(t testing.TB) *Database {
	t.Helper()
	return c.clone(t, "template0")
}

// NewLogin creates a login with the given CREATE ROLE options, such as "IN ROLE authenticated", and returns its name.
//
// Each change to a role's powers or memberships makes every gateway on the cluster start its requests again, and a run of
// them uses up a request's attempts. So a test that makes several must not be parallel, unless it has its own cluster.
func (c *Cluster) NewLogin(t testing.TB, options string) string {
	t.Helper()
	name := fmt.Sprint("login_", c.names.Add(1))
	Check(t, c.administer("CREATE ROLE %s LOGIN PASSWORD '%s' %s", name, password, options))
	return name
}

func (c *Cluster) clone(t testing.TB, template string) *Database {
	t.Helper()
	db := &Database{t: t, Cluster: c, Name: fmt.Sprint("test_", c.names.Add(1))}
	// Without fsync, copying the files is quicker than logging each page.
	Check(t, c.administer("CREATE DATABASE %s TEMPLATE %s OWNER %s STRATEGY FILE_COPY", db.Name, template, Owner))
	// Dropping only saves disk space, and the test may have left its server stopped.
	t.Cleanup(func() { _ = c.administer("DROP DATABASE %s WITH (FORCE)", db.Name) })
	db.Session = db.Login(Owner)
	db.Admin = db.Session
	return db
}

func (c *Cluster) loginURL(login, database string) string {
	if login == Superuser {
		return c.SuperuserURL(database)
	}
	return c.URL(login, password, database)
}

func (c *Cluster) administer(format string, args ...any) error {
	return c.withConn(Superuser, "postgres", func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, fmt.Sprintf(format, args...))
		return err
	})
}

func (c *Cluster) withConn(login, database string, use func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, c.loginURL(login, database))
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, conn), conn.Close(ctx))
}
