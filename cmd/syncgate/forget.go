package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/upkeep"
)

func forgetCommand(env environment) *cobra.Command {
	var subject string
	var force bool
	cmd := &cobra.Command{
		Use:   "forget {ID | --subject SUBJECT}",
		Short: "Remove a device, or all of a user's, with their refused rows",
		Long: `Remove a device, or all of a user's, with their refused rows and transfers.
A forgotten device that comes back keeps the rows that were deleted meanwhile, until its app starts an empty database.`,
		Example: "  syncgate devices forget 12\n  syncgate devices forget --subject 'https://auth.example.com#alice'",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch bySubject := cmd.Flags().Changed("subject"); {
			case bySubject == (len(args) == 1):
				return errors.New("give either an ID or --subject; see syncgate devices forget --help")
			case bySubject:
				return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error { return forgetSubject(cmd, conn, subject, force) })
			}
			return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error { return forgetDevice(cmd, conn, args[0], force) })
		},
	}
	cmd.Flags().StringVar(&subject, "subject", "", "forget all the devices of this `user`, spelled as in devices list")
	cmd.Flags().BoolVar(&force, "force", false, "forget even a device that has rows waiting to be tried again")
	return cmd
}

func forgetDevice(cmd *cobra.Command, conn *pgx.Conn, id string, force bool) error {
	// Text that is not a number becomes 0, which is no device's id.
	number, _ := strconv.ParseInt(id, 10, 64)
	devices, err := upkeep.ForgetDevice(cmd.Context(), conn, number, force)
	if err == nil && len(devices) == 0 {
		return fmt.Errorf("there is no device %s; take an ID from: syncgate devices list", printable(id))
	}
	return reportForgotten(cmd, devices, err)
}

func forgetSubject(cmd *cobra.Command, conn *pgx.Conn, subject string, force bool) error {
	devices, transfers, err := upkeep.ForgetSubject(cmd.Context(), conn, subject, force)
	switch {
	case err != nil || len(devices) > 0:
		return reportForgotten(cmd, devices, err)
	case transfers == 0:
		return fmt.Errorf("%q has no devices; a token with an issuer has the subject ISSUER#SUB, as in: syncgate devices list", subject)
	}
	say(cmd, "%q had no devices. Removed %s.", subject, count(transfers, "transfer"))
	return nil
}

func reportForgotten(cmd *cobra.Command, devices []upkeep.Device, err error) error {
	for _, d := range devices {
		switch {
		case err == nil:
			say(cmd, "Forgot device %d of %q, site %x, and its %s (%d waiting).", d.ID, d.Subject, d.Site, count(d.Refused, "refused row"), d.Waiting)
		case errors.Is(err, upkeep.ErrWaiting) && d.Waiting > 0:
			return fmt.Errorf("device %d has %s and may never send that work again, so nothing was forgotten; "+
				"save with `syncgate rejections export --site %x`, then add --force", d.ID, count(d.Waiting, "waiting row"), d.Site)
		}
	}
	return err
}
