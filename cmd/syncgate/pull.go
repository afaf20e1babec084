package main

import (
	"time"

	"github.com/spf13/cobra"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/clidevice"
)

func pullCommand(env environment) *cobra.Command {
	var flags clientFlags
	return flags.addTo(&cobra.Command{
		Use:   "pull",
		Short: "Print the changes since the last pull",
		Long:  "Print the changes since the last pull. A new --state file is a new device, which gets every row.\nThe table shortens long values; --json has them whole.",
		Example: `  syncgate pull --url http://127.0.0.1:8080 --token "$(syncgate token --sub alice)"
  syncgate pull --state backup.json --json >> changes.jsonl`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			device, err := flags.open(cmd, env)
			if err != nil {
				return err
			}
			return flags.pull(cmd, device)
		},
	})
}

func (f *clientFlags) pull(cmd *cobra.Command, device *clidevice.Device) error {
	stop := f.showProgress(cmd)
	total := 0
	err := device.Pull(cmd.Context(), func(changes []*syncgatev1.Change) error {
		total += len(changes)
		return printChanges(cmd, changes, f.asJSON)
	})
	stop()
	if err == nil {
		cmd.PrintErrf("Pulled %s.\n", count(total, "change"))
	}
	return err
}

func watchCommand(env environment) *cobra.Command {
	var flags clientFlags
	var pull bool
	cmd := &cobra.Command{
		Use:     "watch",
		Short:   "Say when a pull would bring something",
		Long:    "Say when a pull would bring something. It reconnects by itself, and exits with 1 when the token expires.",
		Example: "  syncgate watch\n  syncgate watch --pull --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			device, err := flags.open(cmd, env)
			if err != nil {
				return err
			}
			return device.Watch(cmd.Context(), func() error {
				switch now := timestamp(time.Now()); {
				case pull:
					return flags.pull(cmd, device)
				case flags.asJSON:
					return printJSON(cmd, map[string]any{"changed": true, "time": now})
				default:
					say(cmd, "%s changed", now)
					return nil
				}
			}, func(cause error, wait time.Duration) {
				cmd.PrintErrf("%v; reconnecting in %v\n", cause, wait)
			})
		},
	}
	cmd.Flags().BoolVar(&pull, "pull", false, "pull on each notice, and print the changes")
	return flags.addTo(cmd)
}

func timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
