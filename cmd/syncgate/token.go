package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/jwtauth"
)

type tokenFlags struct {
	subject, role string
	lifetime      time.Duration
	claims        []string
}

func tokenCommand(env environment) *cobra.Command {
	var flags tokenFlags
	cmd := &cobra.Command{
		Use:     "token",
		Short:   "Sign a test token with SYNCGATE_JWT_SECRET",
		Example: `  syncgate token --sub alice --claim email=alice@example.com --claim 'teams=[1,2]'`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			token, err := flags.sign(env)
			if err != nil {
				return err
			}
			say(cmd, "%s", token)
			return nil
		},
	}
	cmd.Flags().StringVar(&flags.subject, "sub", "", "the user's `id`")
	cmd.Flags().StringVar(&flags.role, "role", "authenticated", "the PostgreSQL `role`, or empty for no role claim")
	cmd.Flags().DurationVar(&flags.lifetime, "ttl", time.Hour, "time until the token expires")
	cmd.Flags().StringArrayVar(&flags.claims, "claim", nil, "another claim as `name=value`; the value is JSON if it parses as JSON, else text")
	// A token need not have these claims.
	for _, name := range []string{"sub", "role"} {
		cmd.Flags().Lookup(name).Annotations = map[string][]string{mayBeEmpty: {}}
	}
	return cmd
}

func (f tokenFlags) sign(env environment) (string, error) {
	s, err := settings.Load(env)
	if err != nil {
		return "", err
	}
	key, err := s.JWTKey()
	if err != nil {
		return "", err
	}
	roleClaim, err := s.RoleClaim()
	if err != nil {
		return "", err
	}
	claims := map[string]any{}
	if f.role != "" {
		roleClaim.Set(claims, f.role)
	}
	if f.subject != "" {
		claims["sub"] = f.subject
	}
	audienceClaim, err := s.AudienceClaim()
	if err != nil {
		return "", err
	}
	if !audienceClaim.IsZero() {
		audienceClaim.Set(claims, s.JWTAudiences[0])
	} else if len(s.JWTAudiences) > 0 {
		claims["aud"] = s.JWTAudiences[0]
	}
	for _, claim := range f.claims {
		name, value, found := strings.Cut(claim, "=")
		if !found || name == "" {
			return "", fmt.Errorf("--claim %q is not name=value", claim)
		}
		claims[name] = value
		if json.Valid([]byte(value)) {
			claims[name] = json.RawMessage(value)
		}
	}
	return jwtauth.Sign(key, claims, f.lifetime)
}
