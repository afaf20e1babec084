package main

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/internal/schemaversion"
	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/migrations"
	"github.com/syncgate/syncgate/pgapply"
)

const undefinedTable, insufficientPrivilege = "42P01", "42501"

var errNotOwner = errors.New("this login does not own the schema syncgate")

// withDatabase runs work on one connection to each chosen database, for the commands that the database's owner runs.
func withDatabase(cmd *cobra.Command, env environment, work func(*pgx.Conn) error) error {
	return forEachDatabase(cmd, env, func(_ settings.Settings, t target) error {
		url, setting := t.ownerLogin()
		conn, err := connections.Open(cmd.Context(), url)
		if err != nil {
			return fmt.Errorf("%s: %w", setting, err)
		}
		defer conn.Close(cmd.Context())
		switch err = work(conn); {
		case t.name != "" && t.OwnerURL == "" && pgapply.SQLState(err) == insufficientPrivilege:
			err = fmt.Errorf("%w; set the owner_url of %s for this command", err, t.name)
		case errors.Is(err, errNotOwner):
			err = fmt.Errorf("%w; set %s to the login of the database's owner for this command", err, setting)
		}
		return withAdvice(err)
	})
}

// withCurrentSchema is withDatabase for work that needs a schema syncgate on which this program can run.
func withCurrentSchema(cmd *cobra.Command, env environment, work func(*pgx.Conn) error) error {
	return withDatabase(cmd, env, func(conn *pgx.Conn) error {
		var installed int
		err := conn.QueryRow(cmd.Context(), "SELECT coalesce(max(version), 0) FROM syncgate.schema_version").Scan(&installed)
		switch state := pgapply.SQLState(err); {
		case state == undefinedTable:
			return errors.New("this database has no schema syncgate yet; run: syncgate migrate --bootstrap")
		case state == insufficientPrivilege:
			return fmt.Errorf("%w: %w", errNotOwner, err)
		case err != nil:
			return err
		}
		if err := schemaversion.Check(cmd.Context(), conn, installed, migrations.Version()); err != nil {
			return err
		}
		return work(conn)
	})
}

// withAdvice adds the detail and hint of a PostgreSQL error, which pgx leaves out of its text.
func withAdvice(err error) error {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		for _, advice := range []string{pgErr.Detail, pgErr.Hint} {
			if advice != "" {
				err = fmt.Errorf("%w\n%s", err, advice)
			}
		}
	}
	return err
}

// operate makes a command of work on devices and their refused rows.
func operate(env environment, work func(*cobra.Command, *pgapply.DB, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		// A plain connection is tried first, because its error names the cause. The errors of pgapply are written for devices,
		// and hide it.
		return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error {
			config := pgapply.Config{URL: conn.Config().ConnString(), Logger: slog.New(slog.DiscardHandler)}
			private.Get(&config).Prepared = connections.Off
			db, err := pgapply.Open(config)
			if err != nil {
				return err
			}
			defer db.Close()
			return work(cmd, db, args)
		})
	}
}
