// Package jwtauth turns a bearer token into an identity: claims, a role, a tier and a subject.
package jwtauth

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

// Verifier authenticates the callers of the public listener. It is safe for concurrent use.
type Verifier struct {
	config   Config
	issuers  map[string]*issuerKeys
	exchange *exchanger
}

// NewVerifier returns a Verifier, or says what is wrong with config. It makes no request.
func NewVerifier(config Config) (*Verifier, error) {
	config.AllowedRoles = slices.Clone(config.AllowedRoles)
	for _, role := range []string{config.AnonRole, config.DefaultRole} {
		if role != "" && !slices.Contains(config.AllowedRoles, role) {
			config.AllowedRoles = append(config.AllowedRoles, role)
		}
	}
	if config.RoleClaim.IsZero() {
		config.RoleClaim = claimNamed("role")
	}
	if err := config.check(); err != nil {
		return nil, err
	}
	v := &Verifier{config: config, issuers: map[string]*issuerKeys{}}
	for _, issuer := range config.Issuers {
		v.issuers[issuer] = newIssuerKeys(issuer, config)
	}
	if config.Exchange.URL != "" {
		audiences := config.Audiences
		if len(audiences) > 0 && config.Exchange.Audience != "" {
			audiences = append(slices.Clone(audiences), config.Exchange.Audience)
		}
		v.exchange = newExchanger(config.Exchange, func(ctx context.Context, token string) (verified, error) {
			return v.verify(ctx, token, audiences)
		})
	}
	return v, nil
}

// Start keeps the issuers' keys fresh in the background until ctx ends. Call it once.
func (v *Verifier) Start(ctx context.Context) {
	for _, keys := range v.issuers {
		go keys.keepFresh(ctx)
	}
}

// Ready fails with ErrUnavailable while an issuer has given no keys yet. Beside a secret, an empty set will do.
func (v *Verifier) Ready(context.Context) error {
	var faults []error
	for _, issuer := range v.config.Issuers {
		_, err := v.issuers[issuer].current()
		faults = append(faults, err)
	}
	return errors.Join(faults...)
}

// WaitForKeys waits until each issuer has been asked once or ctx ends, and returns what Ready does.
func (v *Verifier) WaitForKeys(ctx context.Context) error {
	for _, keys := range v.issuers {
		select {
		case <-keys.firstFetch:
		case <-ctx.Done():
		}
	}
	return v.Ready(ctx)
}

// Authenticate verifies token, which is empty if the request had none. Each error wraps one of this package's.
// With ErrForbidden, the Identity holds only what is known of the caller's Subject, Role and Database, for the audit log.
func (v *Verifier) Authenticate(ctx context.Context, token string) (Identity, error) {
	if token == "" && v.config.AnonRole != "" {
		return v.identify(v.config.AnonRole, verified{claims: map[string]any{"role": v.config.AnonRole}}, nil)
	}
	caller, err := v.resolve(ctx, token, func(claims map[string]any) error {
		if hasServiceScope(claims) {
			return fmt.Errorf("%w: the scope service belongs to the service listener", ErrForbidden)
		}
		return nil
	})
	role := ""
	if err == nil {
		role, err = v.config.roleOf(caller.claims)
	}
	if named, _ := v.config.RoleClaim.valueIn(caller.claims).(string); err == nil && named != role && caller.claims["role"] == named {
		// The scope has lowered the role, and a policy that asks auth.role() must not see the higher one.
		caller.claims = maps.Clone(caller.claims)
		caller.claims["role"] = role
	}
	return v.identify(role, caller, err)
}

// resolve verifies token and exchanges it if need be. Both tokens must pass admit.
func (v *Verifier) resolve(ctx context.Context, token string, admit func(claims map[string]any) error) (verified, error) {
	presented, err := v.verifyPresented(ctx, token)
	if err == nil {
		err = admit(presented.claims)
	}
	if err != nil || v.exchange == nil {
		return presented, err
	}
	subject, _ := subjectOf("", presented.claims)
	exchanged, err := v.exchange.trade(ctx, subject, token)
	if err != nil {
		return presented, err
	}
	exchanged.expiresAt = slices.MinFunc([]time.Time{presented.expiresAt, exchanged.expiresAt}, time.Time.Compare)
	return exchanged, admit(exchanged.claims)
}

func (v *Verifier) identify(role string, caller verified, refusal error) (Identity, error) {
	if errors.Is(refusal, ErrForbidden) {
		subject, shared := subjectOf(role, caller.claims)
		return Identity{Role: role, Subject: subject, Shared: shared, Database: v.config.DatabaseClaim.nameIn(caller.claims)}, refusal
	}
	if refusal != nil {
		return Identity{}, refusal
	}
	identity, err := newIdentity(role, caller.claims, v.config.VolatileClaims...)
	if err != nil {
		return Identity{}, err
	}
	if !caller.expiresAt.IsZero() {
		identity.Database = v.config.DatabaseClaim.nameIn(caller.claims)
		identity.ExpiresAt = caller.expiresAt.Add(v.config.Leeway)
	}
	switch {
	case v.config.TiersClaim.IsZero():
	case caller.expiresAt.IsZero():
		// A request without a token has no expiry and no tier of its own.
		identity.Tier = TierNone
	default:
		identity.Tier = highestTier(v.config.TiersClaim.valueIn(caller.claims))
	}
	return identity, nil
}
