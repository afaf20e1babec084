package main

import (
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/migrations"
)

func migrateCommand(env environment) *cobra.Command {
	var options migrations.Options
	var printOnly bool
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Install or upgrade the schema syncgate",
		Long: `Install or upgrade the schema syncgate. Run it as the database's owner. It is safe to repeat, and gateways keep serving.
It waits for a lock only briefly, so that other sessions do not queue behind it, and then tries again.`,
		Example: "  SYNCGATE_DATABASE_URL=postgres://owner@localhost/app syncgate migrate --bootstrap",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Patience < 0 {
				return errors.New("--wait cannot be negative")
			}
			if printOnly {
				return migrations.Print(cmd.OutOrStdout(), options)
			}
			options.Progress = cmd.ErrOrStderr()
			return withDatabase(cmd, env, func(conn *pgx.Conn) error { return migrate(cmd, conn, options) })
		},
	}
	cmd.Flags().BoolVar(&options.Bootstrap, "bootstrap", false, "also create the roles and auth.* helpers that are missing")
	cmd.Flags().BoolVar(&printOnly, "print", false, "write the SQL for review, without connecting")
	cmd.Flags().DurationVar(&options.Patience, "wait", 5*time.Minute, "how long to keep trying while other sessions hold locks; 0 for no limit")
	return cmd
}

func migrate(cmd *cobra.Command, conn *pgx.Conn, options migrations.Options) error {
	result, err := migrations.Migrate(cmd.Context(), conn, options)
	for _, notice := range result.Notices {
		say(cmd, "%s", notice)
	}
	switch {
	case err != nil:
		return err
	case result.From > migrations.Version():
		say(cmd, "The schema syncgate is at version %d. That is newer than this program's %d, which can run on it.", result.From, migrations.Version())
	case result.From == result.To:
		say(cmd, "The schema syncgate is up to date, at version %d.", result.To)
	case result.From == 0:
		say(cmd, "Installed the schema syncgate, at version %d.", result.To)
	default:
		say(cmd, "Upgraded the schema syncgate from version %d to %d.", result.From, result.To)
	}
	return nil
}
