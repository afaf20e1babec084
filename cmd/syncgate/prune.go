package main

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/upkeep"
)

func pruneCommand(env environment) *cobra.Command {
	var options upkeep.PruneOptions
	cmd := &cobra.Command{
		Use:   "prune --older-than DURATION",
		Short: "Drop the records of deleted keys that no device still needs",
		Long: `Drop the records of deleted keys that are old enough, and that no device still needs. Run it as the database's owner.
Gateways keep serving. Choose an age above that of any backup from which a device may be restored.`,
		Example: "  syncgate prune --older-than 30d --dry-run\n  syncgate prune --older-than 30d --devices-unseen 180d",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case !cmd.Flags().Changed("older-than"):
				return errors.New("give --older-than, such as 30d; see syncgate prune --help")
			case cmd.Flags().Changed("devices-unseen") && options.DevicesUnseen == 0:
				return errors.New("--devices-unseen is 0, which would forget every device; give a time such as 180d")
			}
			return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error {
				pruned, err := upkeep.Prune(cmd.Context(), conn, options)
				if err != nil {
					return fmt.Errorf("%w; what was dropped until then stays dropped, and prune can be run again", err)
				}
				return printPruned(cmd, options, pruned)
			})
		},
	}
	cmd.Flags().Var((*age)(&options.OlderThan), "older-than", "drop only records of this age or more, such as 30d or 12h")
	cmd.Flags().Var((*age)(&options.DevicesUnseen), "devices-unseen", "first forget the devices that have been away this long, unless they have waiting rows")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "only say what would be done")
	return cmd
}

func printPruned(cmd *cobra.Command, options upkeep.PruneOptions, p upkeep.Pruned) error {
	const holdersShown = 10
	forgot, dropped, kept := "Forgot", "Dropped", "Kept"
	if options.DryRun {
		forgot, dropped, kept = "Would forget", "Would drop", "Would keep"
	}
	if options.DevicesUnseen > 0 {
		say(cmd, "%s %s.", forgot, count(p.Devices, "device"))
	}
	if options.DevicesUnseen > 0 && options.DevicesUnseen < day {
		say(cmd, "Warning: a device that syncs with nothing new is noted only once an hour, so it may count as unseen. Give --devices-unseen 1d or more.")
	}
	if p.WaitingDevices > 0 {
		say(cmd, "%s %s with waiting rows; see `syncgate rejections list`, and `syncgate devices forget --force`.", kept, count(p.WaitingDevices, "unseen device"))
	}
	say(cmd, "%s %s, %s of keys that the server never had, and %s.", dropped,
		count(p.Tombstones, "tombstone"), count(p.UnknownKeys, "delete"), count(p.Transfers, "transfer"))
	if p.Young > 0 {
		say(cmd, "%s %s younger than %s.", kept, count(p.Young, "record"), (*age)(&options.OlderThan))
	}
	if p.Needed == 0 {
		return nil
	}
	say(cmd, "%s %s for %s that may still have the rows. They go once those have synced twice, or are forgotten.", kept,
		count(p.Needed, "tombstone"), count(len(p.Holders), "device"))
	say(cmd, "If they are of a table that no longer syncs, enable it again first, or an empty table with its name and key.")
	var rows [][]any
	for _, h := range p.Holders[:min(len(p.Holders), holdersShown)] {
		rows = append(rows, []any{h.ID, h.Subject, timestamp(h.SeenAt), h.Rows})
	}
	return printTable(cmd, "DEVICE\tSUBJECT\tSEEN\tROWS", rows)
}

// age is a flag's duration, which unlike Go's own may be in days.
type age time.Duration

const day = 24 * time.Hour

// Five digits of days are within what a duration can hold.
var wholeDays = regexp.MustCompile(`^(\d{1,5})d$`)

func (a *age) Set(text string) error {
	duration, err := time.ParseDuration(text)
	if parts := wholeDays.FindStringSubmatch(text); parts != nil {
		days, _ := strconv.Atoi(parts[1])
		duration, err = time.Duration(days)*day, nil
	}
	if err != nil || duration < 0 {
		return errors.New("use days, hours, minutes or seconds, such as 30d, 12h or 0s")
	}
	*a = age(duration)
	return nil
}

func (a *age) String() string {
	if *a == 0 {
		return "0"
	} else if time.Duration(*a)%day == 0 {
		return fmt.Sprintf("%dd", time.Duration(*a)/day)
	}
	return time.Duration(*a).String()
}

func (*age) Type() string { return "duration" }
