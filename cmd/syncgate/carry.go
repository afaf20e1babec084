package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/subjects"
	"github.com/syncgate/syncgate/internal/upkeep"
)

// noIssuer stands for tokens without the claim iss. An empty flag could be an unset shell variable.
const noIssuer = "none"

type carryFlags struct {
	fromIssuer, toIssuer, subject, to string
	// digests counts the devices whose subject does not show its issuer.
	digests int
}

func carryOverCommand(env environment) *cobra.Command {
	var f carryFlags
	cmd := &cobra.Command{
		Use:   "carry-over {--from-issuer OLD --to-issuer NEW | --subject OLD --to NEW}",
		Short: "Keep users' devices when their tokens get another issuer or subject",
		Long: `Keep users' devices when their tokens get another issuer or subject. Without it the gateway takes them for new devices,
and cannot tell them of rows that were deleted meanwhile. It also mends those that have synced with a new token already.`,
		Example: `  syncgate devices carry-over --from-issuer https://old.example.com --to-issuer https://auth.example.com
  syncgate devices carry-over --subject 'https://old.example.com#17' --to 'https://auth.example.com#user_2x9'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			rename, err := f.renamer()
			if err != nil {
				return err
			}
			return withCurrentSchema(cmd, env, func(conn *pgx.Conn) error { return f.carryOver(cmd, conn, rename) })
		},
	}
	cmd.Flags().StringVar(&f.fromIssuer, "from-issuer", "", "the old tokens' `iss`, or "+noIssuer+" if they had none")
	cmd.Flags().StringVar(&f.toIssuer, "to-issuer", "", "the new tokens' `iss`, or "+noIssuer)
	cmd.Flags().StringVar(&f.subject, "subject", "", "one `user`, spelled as in devices list")
	cmd.Flags().StringVar(&f.to, "to", "", "that user's new `subject`, as whoami prints it")
	return cmd
}

// renamer returns the function that gives a subject's new name, or "" for one that stays.
func (f *carryFlags) renamer() (func(string) string, error) {
	switch {
	case f.fromIssuer != "" && f.toIssuer != "" && f.subject+f.to == "" && f.fromIssuer != f.toIssuer:
		return f.changeIssuer, nil
	case f.subject == "" || f.to == "" || f.fromIssuer+f.toIssuer != "" || f.subject == f.to:
		return nil, errors.New("give --from-issuer and another --to-issuer, or --subject and another --to; see syncgate devices carry-over --help")
	}
	for _, subject := range []string{f.subject, f.to} {
		if issuer, user, ok := subjects.Split(subject); !strings.HasPrefix(subject, subjects.DigestPrefix) && (!ok || subjects.Join(issuer, user) != subject) {
			return nil, fmt.Errorf("%.100q is not the subject of one user; syncgate whoami prints that of a token", subject)
		}
	}
	return func(subject string) string {
		if subject != f.subject {
			return ""
		}
		return f.to
	}, nil
}

func (f *carryFlags) changeIssuer(subject string) string {
	claim := func(flag string) string {
		if flag == noIssuer {
			return ""
		}
		return flag
	}
	if strings.HasPrefix(subject, subjects.DigestPrefix) {
		f.digests++
	}
	if issuer, user, ok := subjects.Split(subject); ok && issuer == claim(f.fromIssuer) {
		return subjects.Join(claim(f.toIssuer), user)
	}
	return ""
}

func (f *carryFlags) carryOver(cmd *cobra.Command, conn *pgx.Conn, rename func(string) string) error {
	carried, err := upkeep.CarryOver(cmd.Context(), conn, rename)
	if f.digests > 0 {
		cmd.PrintErrf("warning: left out %s with a subject too long to show its issuer; carry each over with --subject\n", count(f.digests, "device"))
	}
	switch {
	case err != nil:
		return fmt.Errorf("%w; %s had been carried over, and the command can be run again", err, count(carried.Devices, "device"))
	case carried.Devices == 0:
		return errors.New("no device has that issuer or subject, which must match exactly; see: syncgate devices list")
	}
	say(cmd, "Carried over %s, of which %d had synced with a new token already.", count(carried.Devices, "device"), carried.Merged)
	return nil
}
