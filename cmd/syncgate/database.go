package main

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/migrations"
	"github.com/syncgate/syncgate/pgapply"
)

// withDatabase runs work on one connection, for the commands that the database's owner runs.
func withDatabase(cmd *cobra.Command, env environment, work func(*pgx.Conn) error) error {
	s, err := settings.Load(env)
	if err != nil {
		return err
	}
	if err := s.RequireDatabase(); err != nil {
		return err
	}
	conn, err := pgx.Connect(cmd.Context(), s.DatabaseURL)
	if err != nil {
		return fmt.Errorf("%sDATABASE_URL: %w", settings.Prefix, err)
	}
	defer conn.Close(cmd.Context())
	return withAdvice(work(conn))
}

// withCurrentSchema is withDatabase for work that needs the schema syncgate at this program's version.
func withCurrentSchema(cmd *cobra.Command, env environment, work func(*pgx.Conn) error) error {
	const undefinedTable, insufficientPrivilege = "42P01", "42501"
	return withDatabase(cmd, env, func(conn *pgx.Conn) error {
		var installed int
		err := conn.QueryRow(cmd.Context(), "SELECT coalesce(max(version), 0) FROM syncgate.schema_version").Scan(&installed)
		switch state := pgapply.SQLState(err); {
		case state == undefinedTable:
			return errors.New("this database has no schema syncgate yet; run: syncgate migrate --bootstrap")
		case state == insufficientPrivilege:
			return fmt.Errorf("%w; set %sDATABASE_URL to the login of the database's owner for this command", err, settings.Prefix)
		case err != nil:
			return err
		}
		if err := migrations.CheckVersion(installed); err != nil {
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
			db, err := pgapply.Open(pgapply.Config{URL: conn.Config().ConnString(), Logger: slog.New(slog.DiscardHandler)})
			if err != nil {
				return err
			}
			defer db.Close()
			return work(cmd, db, args)
		})
	}
}
