package main

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

func payloadCommand() *cobra.Command {
	var asJSON bool
	inspect := &cobra.Command{
		Use:     "inspect FILE",
		Short:   "Show the cells of a payload, with their clocks; - reads standard input",
		Example: "  syncgate payload inspect changes.payload\n  syncgate payload inspect --json - < changes.payload",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cells, err := parseInput(cmd, args[0], func(data []byte) (*payload.Payload, error) { return payload.Decode(data, math.MaxInt32) })
			if err != nil {
				return err
			}
			if asJSON {
				return printMessages(cmd, messages.Changes(&pgapply.Page{Changes: cells})...)
			}
			say(cmd, "Format %d, schema hash %016x, %s, %s expanded.", cells.Format, cells.SchemaHash, count(cells.Len(), "cell"), count(cells.Size(), "byte"))
			var rows [][]any
			for _, c := range cells.All() {
				rows = append(rows, []any{c.Table, c.Key, c.Column, shorten(c.Value.String(), maxValueWidth), c.ColumnVersion, c.CausalLength, c.DBVersion, c.Seq, c.SiteID})
			}
			return printTable(cmd, "TABLE\tKEY\tCOLUMN\tVALUE\tVERSION\tCAUSAL LENGTH\tDB VERSION\tSEQ\tSITE", rows)
		},
	}
	inspect.Flags().BoolVar(&asJSON, "json", false, "print a JSON line for each row, as push reads them")
	return group("payload", "Read payload files", inspect)
}
