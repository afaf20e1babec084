// Package dev runs a gateway on a private PostgreSQL, with everything set up for a first try.
package dev

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/syncgate/syncgate/internal/gateway"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/localpg"
	"github.com/syncgate/syncgate/internal/settings"
)

const drainTime = 3 * time.Second

const maxSchemaBytes = 64 << 20

// ignoredSettings are how the names start of the settings that dev does not take from the shell.
var ignoredSettings = []string{
	"DATABASE", "SHUTDOWN_DELAY", "OWNER_DATABASE_", "PUBLIC_URL", "SERVICE_",
	"JWT_", "EXCHANGE_", "ALLOWED_ROLES", "DEFAULT_ROLE", "ROLE_FROM_SCOPE", "TIERS_CLAIM", "PRE_REQUEST",
}

// Options configures Run.
type Options struct {
	// Listen must be a loopback address.
	Listen string
	// Dir keeps the database and the secrets from one run to the next.
	Dir string
	// SchemaFile, if set, is loaded in place of the sample.
	SchemaFile string
	// Environ may hold settings. Those of the database, the listeners and identity are ignored.
	Environ map[string]string
	// Out receives the guide.
	Out    io.Writer
	Logger *slog.Logger
}

// Run serves until ctx ends, and has stopped PostgreSQL when it returns.
func Run(ctx context.Context, options Options) error {
	err := run(ctx, options)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		// Being interrupted while starting is an ordinary way to stop.
		return nil
	}
	return err
}

func run(ctx context.Context, options Options) (err error) {
	if err := requireLoopback(options.Listen); err != nil {
		return err
	}
	app, err := readSchema(options.SchemaFile)
	if err != nil {
		return err
	}
	secrets, err := loadSecrets(options.Dir)
	if err != nil {
		return err
	}
	options.Logger.InfoContext(ctx, "starting PostgreSQL", "dir", options.Dir)
	postgres, err := localpg.Start(ctx, localpg.Options{Dir: options.Dir, Durable: true})
	if err != nil {
		return fmt.Errorf("start PostgreSQL: %w", err)
	}
	defer func() { err = errors.Join(err, postgres.Stop()) }()

	db := database{postgres: postgres, password: secrets.password, logger: options.Logger}
	contents, err := db.prepare(ctx, app)
	if err != nil {
		return err
	}
	s, err := gatewaySettings(options, db.url(gatewayLogin), secrets.jwt)
	if err != nil {
		return err
	}
	running, err := gateway.Start(ctx, s, options.Logger)
	if err != nil {
		if _, busy := errors.AsType[*net.OpError](err); busy {
			return fmt.Errorf("%w; choose another address with --listen", errors.Unwrap(err))
		}
		return err
	}
	g := guide{URL: running.URL(), DatabaseURL: db.url(ownerLogin), Dir: options.Dir, contents: contents}
	if err := g.print(options.Out, secrets); err != nil {
		return errors.Join(err, running.Shutdown(ctx))
	}
	go running.LogFindings(ctx)
	return running.Wait(ctx, drainTime)
}

func requireLoopback(address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("--listen %s: dev serves on loopback only, such as 127.0.0.1:8080; use `syncgate serve` for a network", address)
	}
	return nil
}

// gatewaySettings drops what the shell may hold for a real deployment, so that the printed tokens always work.
func gatewaySettings(options Options, databaseURL, secret string) (settings.Settings, error) {
	environ := map[string]string{}
	maps.Copy(environ, options.Environ)
	maps.DeleteFunc(environ, func(name, _ string) bool {
		name = strings.TrimPrefix(name, settings.Prefix)
		return slices.ContainsFunc(ignoredSettings, func(start string) bool { return strings.HasPrefix(name, start) })
	})
	environ[settings.Prefix+"DATABASE_URL"] = databaseURL
	environ[settings.Prefix+"LISTEN"] = options.Listen
	environ[settings.Prefix+"JWT_SECRET"] = secret
	return settings.Load(environ)
}

func readSchema(file string) (schema, error) {
	if file == "" {
		return schema{name: sampleName, sql: sampleSQL}, nil
	}
	sql, err := input.ReadText(file, maxSchemaBytes)
	if err != nil {
		return schema{}, fmt.Errorf("--schema: %w", err)
	}
	if strings.TrimSpace(sql) == "" {
		return schema{}, fmt.Errorf("--schema: %s is empty", file)
	}
	if err := checkDump(sql); err != nil {
		return schema{}, fmt.Errorf("--schema: %s: %w", file, err)
	}
	return schema{name: file, sql: withoutRestrictLines(sql)}, nil
}
