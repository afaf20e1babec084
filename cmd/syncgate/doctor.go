package main

import (
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/doctor"
	"github.com/syncgate/syncgate/internal/settings"
)

func doctorCommand(env environment) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check roles, grants, policies and keys, and print the fixes",
		Long: `Check roles, grants, policies and keys, and print the fixes. It changes nothing.

Run it with the gateway's settings, or as the database's owner. It exits with 1 on a fault, and with 0 on warnings alone.`,
		Example: "  SYNCGATE_DATABASE_URL=postgres://owner@localhost/app syncgate doctor",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var keys []doctor.Finding
			var warnings []databases.Warning
			var checkSettings sync.Once
			return forEachDatabase(cmd, env, func(s settings.Settings, t target) error {
				checkSettings.Do(func() { keys, warnings = doctor.CheckKeys(cmd.Context(), s), t.among.Warnings(s) })
				report := doctor.ExamineDatabase(cmd.Context(), s, t.name, t.Logins)
				report.Add(doctor.FindingsFor(t.name, warnings)...)
				if report.Add(keys...); !asJSON {
					printReport(cmd, report)
				} else if err := printJSON(cmd, report); err != nil {
					return err
				}
				if !report.OK {
					return errLogged
				}
				return nil
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the report as JSON")
	return cmd
}

func printReport(cmd *cobra.Command, report doctor.Report) {
	count := map[doctor.Severity]int{}
	for _, finding := range report.Findings {
		count[finding.Severity]++
		say(cmd, "%s [%s]: %s\n  %s", finding.Severity, finding.Check, finding.Message, finding.Advice)
		for line := range strings.Lines(finding.SQL + finding.Command + finding.Setting) {
			say(cmd, "    %s", strings.TrimSuffix(line, "\n"))
		}
		say(cmd, "")
	}
	if len(report.Logins) > 0 {
		say(cmd, "Checked for: %s.", strings.Join(report.Logins, ", "))
	}
	say(cmd, "Faults: %d. Warnings: %d.", count[doctor.Fault], count[doctor.Warning])
}
