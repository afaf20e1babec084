package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
	"github.com/syncgate/syncgate/jwtauth"
)

// verdict is what the gateway would make of a token.
type verdict struct {
	Accepted  bool            `json:"accepted"`
	Code      string          `json:"code,omitempty"`
	Reason    string          `json:"reason,omitempty"`
	Listener  string          `json:"listener,omitempty"`
	Database  string          `json:"database,omitempty"`
	Role      string          `json:"role,omitempty"`
	Subject   string          `json:"subject,omitempty"`
	Tier      string          `json:"tier,omitempty"`
	ExpiresAt time.Time       `json:"expires_at,omitzero"`
	Claims    json.RawMessage `json:"claims,omitempty"`
}

func whoamiCommand(env environment) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "whoami [TOKEN]",
		Short: "Show what a token maps to, or why it fails",
		Long: `Check a token or service key against the same settings as serve. Without TOKEN, or with -, it is read from
standard input. An empty one stands for a request without a token. The exit status is 1 if it is refused.

The issuers and the exchange are contacted, but the database is not, so it may still refuse the role.`,
		Example: "  syncgate token --sub alice | syncgate whoami",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			token, err := givenToken(cmd, args)
			if err != nil {
				return err
			}
			result, err := judgeToken(cmd.Context(), env, token)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(cmd, result)
			} else if result.Accepted {
				result.print(cmd)
			}
			if !result.Accepted {
				return fmt.Errorf("refused as %s: %s", result.Code, printable(result.Reason))
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}

// maxTokenInputBytes leaves room for the longest token in UTF-16.
const maxTokenInputBytes = 4 * jwtauth.MaxTokenBytes

// givenToken returns the token in the argument, or else on standard input.
func givenToken(cmd *cobra.Command, args []string) (string, error) {
	if len(args) > 0 && args[0] != "-" {
		return pastedToken(args[0]), nil
	}
	content, err := input.ReadAll(cmd.Context(), "standard input", cmd.InOrStdin(), maxTokenInputBytes)
	if err != nil {
		return "", fmt.Errorf("%w; it should have only a token", err)
	}
	text, err := input.DecodeText(content)
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	return pastedToken(text), nil
}

// pastedToken also takes a whole Authorization header, and a token that a terminal wrapped.
func pastedToken(text string) string {
	words := strings.Fields(settings.Unwrap(text))
	for _, label := range []string{"Authorization:", "Bearer"} {
		if len(words) > 1 && strings.EqualFold(words[0], label) {
			words = words[1:]
		}
	}
	return strings.Join(words, "")
}

func judgeToken(ctx context.Context, env environment, token string) (verdict, error) {
	s, err := settings.Load(env)
	if err != nil {
		return verdict{}, err
	}
	verifier, err := s.Verifier(nil)
	if err != nil {
		return verdict{}, err
	}
	service, err := s.Service(verifier)
	if err != nil {
		return verdict{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	verifier.Start(ctx)
	_ = verifier.WaitForKeys(ctx) // If this token needs the missing keys, Authenticate says so.

	if service != nil {
		if identity, err := service.Authenticate(ctx, token); err == nil {
			return newVerdict(s, "service", identity, nil)
		}
	}
	identity, err := verifier.Authenticate(ctx, token)
	return newVerdict(s, "public", identity, err)
}

func newVerdict(s settings.Settings, listener string, identity jwtauth.Identity, refusal error) (verdict, error) {
	if refusal == nil && s.DatabasesFile != "" {
		list, err := databases.ReadFile(s.DatabasesFile)
		if err != nil {
			return verdict{}, err
		}
		if _, err := list.FindFor(identity.Database, listener == "service"); err != nil {
			refusal = fmt.Errorf("%w: %w", jwtauth.ErrForbidden, err)
		}
	}
	v := verdict{Listener: listener, Role: identity.Role, Subject: identity.Subject, Database: identity.Database}
	switch {
	case refusal == nil:
		v.Accepted, v.ExpiresAt, v.Claims = true, identity.ExpiresAt.UTC(), json.RawMessage(identity.Claims)
		// A service key, which never expires, has a tier of its own. A token has one only where tiers are on.
		if s.TiersClaim != "" || listener == "service" && identity.ExpiresAt.IsZero() {
			v.Tier = identity.Tier.String()
		}
		return v, nil
	case errors.Is(refusal, jwtauth.ErrForbidden):
		v.Code = "permission_denied"
	case errors.Is(refusal, jwtauth.ErrUnavailable):
		v.Code = "unavailable"
	default:
		v.Code = "unauthenticated"
	}
	v.Reason = refusal.Error()
	return v, nil
}

func (v verdict) print(cmd *cobra.Command) {
	for _, line := range [][2]string{{"listener", v.Listener}, {"database", v.Database}, {"role", v.Role}, {"subject", v.Subject}, {"tier", v.Tier}} {
		if line[1] != "" {
			say(cmd, "%-9s %s", line[0], printable(line[1]))
		}
	}
	if !v.ExpiresAt.IsZero() {
		say(cmd, "expires   %s, leeway included", v.ExpiresAt.Format(time.RFC3339))
	}
	say(cmd, "claims    %s", printableJSON(string(v.Claims)))
	if v.Tier == jwtauth.TierNone.String() {
		say(cmd, "\nThe claim that %sTIERS_CLAIM names lists no tier, so every call but WhoAmI is refused.", settings.Prefix)
	}
}
