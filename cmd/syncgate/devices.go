package main

import (
	"context"
	"encoding/hex"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/pgapply"
)

func devicesCommand(env environment) *cobra.Command {
	var subject string
	var asJSON bool
	list := &cobra.Command{
		Use:     "list",
		Short:   "Show the devices that have synced",
		Example: "  syncgate devices list --subject alice",
		Args:    cobra.NoArgs,
		RunE: operate(env, func(cmd *cobra.Command, db *pgapply.DB, _ []string) error {
			devices, err := allDevices(cmd.Context(), db, subject)
			if err != nil {
				return err
			}
			return printDevices(cmd, devices, asJSON)
		}),
	}
	list.Flags().StringVar(&subject, "subject", "", "only this `user`'s")
	list.Flags().BoolVar(&asJSON, "json", false, "print JSON lines")
	return group("devices", "List, forget and carry over devices", list, forgetCommand(env), carryOverCommand(env))
}

func allDevices(ctx context.Context, db *pgapply.DB, subject string) (all []pgapply.DeviceStatus, err error) {
	for after := int64(0); ; {
		var page []pgapply.DeviceStatus
		page, after, err = db.Devices(ctx, subject, after)
		if all = append(all, page...); err != nil || after == 0 {
			return all, err
		}
	}
}

func printDevices(cmd *cobra.Command, devices []pgapply.DeviceStatus, asJSON bool) error {
	var rows [][]any
	for _, d := range devices {
		site, created, seen := hex.EncodeToString(d.Site), timestamp(d.CreatedAt), timestamp(d.SeenAt)
		if !asJSON {
			rows = append(rows, []any{d.ID, d.Subject, site, d.Acknowledged, d.Rejections, created, seen})
		} else if err := printJSON(cmd, map[string]any{
			"id": d.ID, "subject": d.Subject, "site": site, "acknowledged": d.Acknowledged, "rejections": d.Rejections, "created": created, "seen": seen,
		}); err != nil {
			return err
		}
	}
	if len(devices) == 0 {
		cmd.PrintErrln("No devices.")
	}
	return printTable(cmd, "ID\tSUBJECT\tSITE\tACKNOWLEDGED\tREJECTIONS\tCREATED\tSEEN", rows)
}
