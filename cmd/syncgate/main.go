// Syncgate syncs offline SQLite apps with PostgreSQL, where row-level security decides who gets which rows.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/settings"
)

// errLogged fails a command that has already reported why.
var errLogged = errors.New("see the log")

func main() {
	ctx, stop := untilStopped(context.Background())
	err := newRootCommand(settings.Environ()).ExecuteContext(ctx)
	stop()
	if err == nil {
		return
	}
	if !errors.Is(err, errLogged) {
		fmt.Fprintln(os.Stderr, "syncgate:", err)
	}
	os.Exit(1)
}

// environment is where commands get their settings from.
type environment map[string]string

func newRootCommand(env environment) *cobra.Command {
	root := &cobra.Command{
		Use:   "syncgate",
		Short: "Sync offline SQLite apps with PostgreSQL under row-level security",
		Long: `Sync offline SQLite apps with PostgreSQL under row-level security.

Start with "syncgate dev". Settings are environment variables that begin with SYNCGATE_.`,
		Example: `  syncgate dev
  syncgate migrate --bootstrap && syncgate tables enable notes
  source <(syncgate completion bash)`,
		Version:       programVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(devCommand(env), serveCommand(env), migrateCommand(env), tablesCommand(env), tokenCommand(env), whoamiCommand(env))
	root.AddCommand(doctorCommand(env), healthCommand(env), devicesCommand(env), rejectionsCommand(env), pruneCommand(env))
	root.AddCommand(replicaCommand(env), pushCommand(env), pullCommand(env), watchCommand(env), schemaCommand(env), payloadCommand())
	return root
}

// group returns a command that only holds others. Without RunE, cobra would answer a mistyped one with success.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

// say writes a line of a command's result to standard output. Cobra's own Printf writes to standard error.
func say(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
}
