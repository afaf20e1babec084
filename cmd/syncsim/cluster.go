package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/internal/localpg"
	"github.com/syncgate/syncgate/migrations"
)

//go:embed schema.sql
var schemaSQL string

const (
	// login is the gateways', and has no privilege of its own.
	login    = "syncgate_authenticator"
	template = "app"
)

// cluster is the PostgreSQL that all histories use in turn, each with a database of its own.
type cluster struct {
	*localpg.Server
	ctx          context.Context
	dir, version string
	databases    int
}

func startCluster(ctx context.Context) (c *cluster, err error) {
	c = &cluster{ctx: ctx}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.close())
		}
	}()
	defer catch(&err)
	c.dir = must(os.MkdirTemp("", "syncsim-"))
	// A short deadlock_timeout keeps deadlocks, which are common here, from idling the processors.
	settings := map[string]string{"wal_level": "logical", "deadlock_timeout": "50ms", "max_wal_size": "128MB", "jit": "off"}
	c.Server = must(localpg.Start(ctx, localpg.Options{Dir: c.dir, Settings: settings}))
	c.exec("postgres", "CREATE DATABASE "+template)
	c.with(template, func(conn *pgx.Conn) {
		c.version, _, _ = strings.Cut(conn.PgConn().ParameterStatus("server_version"), " ")
		must(migrations.Migrate(ctx, conn, migrations.Options{Bootstrap: true}))
		must(conn.Exec(ctx, "ALTER ROLE "+login+" PASSWORD $1", pgx.QueryExecModeSimpleProtocol, childproc.Secret))
		must(conn.Exec(ctx, schemaSQL))
	})
	return c, nil
}

func (c *cluster) close() (err error) {
	if c.Server != nil {
		err = c.Stop()
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}

// with connects as the superuser. No connection is kept, since none would survive a crash.
func (c *cluster) with(database string, work func(*pgx.Conn)) {
	conn := must(pgx.Connect(c.ctx, c.SuperuserURL(database)))
	defer conn.Close(c.ctx)
	work(conn)
}

func (c *cluster) exec(database, sql string) {
	c.with(database, func(conn *pgx.Conn) { must(conn.Exec(c.ctx, sql)) })
}

func (c *cluster) newDatabase(from string) string {
	c.databases++
	name := fmt.Sprint("history", c.databases)
	c.exec("postgres", fmt.Sprintf("CREATE DATABASE %s TEMPLATE %s", name, from))
	return name
}

func (c *cluster) dropDatabase(name string) {
	c.exec("postgres", "DROP DATABASE "+name+" WITH (FORCE)")
}

// runTool runs one of PostgreSQL's programs.
func (c *cluster) runTool(name string, args ...string) error {
	if output, err := exec.CommandContext(c.ctx, filepath.Join(c.BinDir(), name), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return nil
}
