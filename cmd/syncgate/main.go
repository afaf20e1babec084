// Syncgate syncs offline SQLite apps with PostgreSQL, where row-level security decides who gets which rows.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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
		fmt.Fprintln(os.Stderr, "syncgate:", printableLines(err.Error()))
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
		Version:           programVersion(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return refuseEmptyFlags(cmd) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(devCommand(env), serveCommand(env), tokenCommand(env), whoamiCommand(env), healthCommand(env))
	root.AddCommand(onAnyDatabases(migrateCommand(env)), onAnyDatabases(tablesCommand(env)), onAnyDatabases(doctorCommand(env)))
	root.AddCommand(onAnyDatabases(pruneCommand(env)), onOneDatabase(devicesCommand(env)), onOneDatabase(rejectionsCommand(env)))
	root.AddCommand(replicaCommand(env), pushCommand(env), pullCommand(env), watchCommand(env), schemaCommand(env), payloadCommand())
	return root
}

// mayBeEmpty is the annotation of a flag whose empty value means something.
const mayBeEmpty = "may-be-empty"

// refuseEmptyFlags fails for a flag that was given without a value, as by an unset shell variable. Taking it as left out would
// act as another user, or on all rows in place of some.
func refuseEmptyFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if flag.Value.Type() == "string" && strings.TrimSpace(flag.Value.String()) == "" && flag.Annotations[mayBeEmpty] == nil {
			err = fmt.Errorf("--%s is empty; give --%[1]s a value, or leave it out", flag.Name)
		}
	})
	return err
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
	_, _ = fmt.Fprintln(cmd.OutOrStdout(), printableLines(fmt.Sprintf(format, args...)))
}
