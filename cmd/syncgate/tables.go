package main

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/internal/tables"
)

const progressInterval = time.Second

func tablesCommand(env environment) *cobra.Command {
	return group("tables", "Choose which tables sync, and check or repair them",
		&cobra.Command{
			Use:     "enable TABLE...",
			Short:   "Start syncing tables, with the rows that they already have",
			Example: `  syncgate tables enable notes app.lists '"Todo"'`,
			Args:    cobra.MinimumNArgs(1),
			RunE:    forEachTable(env, env.enableTable),
		},
		&cobra.Command{
			Use:     "disable TABLE...",
			Short:   "Stop syncing tables; their rows stay",
			Example: "  syncgate tables disable notes",
			Args:    cobra.MinimumNArgs(1),
			RunE:    forEachTable(env, disableTable),
		},
		&cobra.Command{
			Use:   "check TABLE...",
			Short: "Compare tables with their clocks, and change nothing",
			Long: `Compare the keys of tables with their clocks, and change nothing. It exits with 1 if they differ.
Clocks hold no values, so it cannot find an update that was made around the triggers; repair mends that too.`,
			Example: "  syncgate tables check notes",
			Args:    cobra.MinimumNArgs(1),
			RunE:    env.checkTables,
		},
		&cobra.Command{
			Use:     "repair TABLE...",
			Short:   "Restore tables' triggers, mend their clocks, and send their rows to devices again",
			Example: "  syncgate tables repair notes",
			Args:    cobra.MinimumNArgs(1),
			RunE:    forEachTable(env, repairTable),
		},
		&cobra.Command{
			Use:     "list",
			Short:   "Show the synced tables",
			Example: "  syncgate tables list",
			Args:    cobra.NoArgs,
			RunE: func(cmd *cobra.Command, _ []string) error {
				return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error { return listTables(cmd, conn) })
			},
		},
	)
}

// forEachTable stops at the first table that fails. What was done to earlier ones stays.
func forEachTable(env environment, action func(*cobra.Command, *pgx.Conn, string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, names []string) error {
		return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error {
			for _, table := range names {
				if err := action(cmd, conn, table); err != nil {
					return fmt.Errorf("%s %s: %w", cmd.Name(), table, err)
				}
			}
			return nil
		})
	}
}

func (env environment) enableTable(cmd *cobra.Command, conn *pgx.Conn, table string) error {
	s, err := settings.Load(env)
	if err != nil {
		return err
	}
	lastShown := time.Now()
	warnings, err := tables.Enable(cmd.Context(), conn, s.Engine, table, func(done, total int64) {
		if time.Since(lastShown) >= progressInterval {
			lastShown = time.Now()
			cmd.PrintErrf("%s: %d of about %d rows\n", table, done, max(done, total))
		}
	})
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", warning)
	}
	if err != nil {
		return err
	}
	say(cmd, "Enabled %s.", table)
	return nil
}

func disableTable(cmd *cobra.Command, conn *pgx.Conn, table string) error {
	if err := tables.Disable(cmd.Context(), conn, table); err != nil {
		return err
	}
	say(cmd, "Disabled %s.", table)
	return nil
}

func (env environment) checkTables(cmd *cobra.Command, names []string) error {
	return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error {
		var differing []string
		for _, table := range names {
			found, err := tables.Check(cmd.Context(), conn, table)
			if err != nil {
				return fmt.Errorf("check %s: %w", table, err)
			}
			if say(cmd, "%s: %s", table, describeComparison(found)); !found.Agrees() {
				differing = append(differing, table)
			}
		}
		if differing != nil {
			return fmt.Errorf("devices may differ from the server; run: syncgate tables repair %s", strings.Join(differing, " "))
		}
		return nil
	})
}

func describeComparison(c tables.Comparison) string {
	text := fmt.Sprintf("%s, %d without a clock, and %s without a row.", count(c.Rows, "row"), c.RowsWithoutClock, count(c.ClocksWithoutRow, "clock"))
	if c.MissedWrites {
		text += " Its triggers are off, or have been."
	}
	return text
}

func repairTable(cmd *cobra.Command, conn *pgx.Conn, table string) error {
	if err := tables.Repair(cmd.Context(), conn, table); err != nil {
		return err
	}
	say(cmd, "Repaired %s. Devices download its rows again.", table)
	return nil
}

func listTables(cmd *cobra.Command, conn *pgx.Conn) error {
	list, err := tables.List(cmd.Context(), conn)
	if err != nil {
		return err
	}
	if len(list) == 0 {
		say(cmd, "No table is synced. Choose some with: syncgate tables enable TABLE...")
		return nil
	}
	merges, err := tables.Merges(cmd.Context(), conn)
	if err != nil {
		return err
	}
	yesNo := map[bool]string{true: "yes", false: "no"}
	// The writer buffers, so Flush reports any failure.
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, "NAME\tTABLE\tENGINE\tREADY\tROW SECURITY\tROWS (ESTIMATE)\tMERGES")
	var problems []string
	for _, t := range list {
		if t.Problem != "" {
			problems = append(problems, fmt.Sprintf("%s does not sync: %s", t.Relation, t.Problem))
		}
		var merging []string
		for _, m := range merges {
			if m.TableOID == t.OID && m.Fits {
				merging = append(merging, m.Column+" ("+m.Kind+")")
			} else if m.TableOID == t.OID {
				problems = append(problems, fmt.Sprintf("%s.%s follows the default rule, since the kind %s does not fit its new type; "+
					"choose again with syncgate.merge_column", t.Relation, m.Column, m.Kind))
			}
		}
		_, _ = fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%d\t%s\n", t.Name, t.Relation, t.Engine, yesNo[t.Ready], yesNo[t.RowSecurity],
			t.EstimatedRows, printable(cmp.Or(strings.Join(merging, ", "), "-")))
	}
	err = w.Flush()
	for _, problem := range problems {
		cmd.PrintErrln(printable(problem))
	}
	return err
}
