package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/messages"
)

func pushCommand(env environment) *cobra.Command {
	var flags clientFlags
	var row clidevice.Row
	cmd := &cobra.Command{
		Use:   "push {FILE | --table TABLE COLUMN=VALUE...}",
		Short: "Send a payload, JSON changes or one row to a gateway",
		Long: `Send changes to a gateway. If it refuses rows, the others still land and the exit status is 1.

FILE, or - for standard input, is a payload or the API's Change messages as JSON: an array, or one on each line.
With --table, the arguments are one row with its key. Each value is read as its column's type; blobs are hexadecimal.`,
		Example: `  syncgate push --table notes id=n1 owner=alice 'body=buy milk'
  syncgate push --table notes --delete id=n1
  syncgate push changes.payload
  echo '{"table":"notes","key":[{"text":"n1"}],"values":{"body":{"text":"tea"}}}' | syncgate push -`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			request := &syncgatev1.PushRequest{}
			if row.Table == "" {
				if len(args) != 1 || row.Delete || len(row.Nulls) > 0 {
					return errors.New("give one FILE, or --table and a row; see syncgate push --help")
				}
				if request, err = parseInput(cmd, args[0], clidevice.ReadPush); err != nil {
					return err
				}
			}
			device, err := flags.open(cmd, env)
			if err != nil {
				return err
			}
			if row.Table != "" {
				row.Cells = args
				change, err := device.Change(cmd.Context(), row)
				if err != nil {
					return err
				}
				request.Changes = append(request.Changes, change)
			}
			stop := flags.showProgress(cmd)
			response, err := device.Push(cmd.Context(), request)
			stop()
			if err != nil {
				return err
			}
			return errors.Join(printPush(cmd, response, flags.asJSON), refusal(response))
		},
	}
	cmd.Flags().StringVar(&row.Table, "table", "", "the `table` of the row in the arguments")
	cmd.Flags().StringArrayVar(&row.Nulls, "null", nil, "set this `column` to NULL")
	cmd.Flags().BoolVar(&row.Delete, "delete", false, "delete the row with this key")
	return flags.addTo(cmd)
}

func printPush(cmd *cobra.Command, response *syncgatev1.PushResponse, asJSON bool) error {
	if asJSON {
		return printMessages(cmd, response)
	}
	var rows [][]any
	for _, r := range response.GetRejections() {
		reason := strings.ToLower(strings.TrimPrefix(r.GetReason().String(), "REASON_"))
		rows = append(rows, []any{r.GetTable(), messages.KeyOf(r.GetKey()), reason, fate(r.GetWillRetry()), r.GetMessage()})
	}
	say(cmd, "Rows: %d applied, %d stale, %d refused.", response.GetAppliedRows(), response.GetStaleRows(), len(rows))
	return printTable(cmd, "TABLE\tKEY\tREASON\tSTATE\tMESSAGE", rows)
}

func refusal(response *syncgatev1.PushResponse) error {
	if !response.GetAcknowledged() {
		return errors.New("the gateway has no room for all the refused rows; keep these changes and push them again later")
	}
	if refused := len(response.GetRejections()); refused > 0 {
		return fmt.Errorf("the gateway refused %s", count(refused, "row"))
	}
	return nil
}
