package jwtauth

import (
	"crypto"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"
)

// MinSecretBytes is the shortest HS256 key that RFC 7518 allows.
const MinSecretBytes = 32

var roleName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,62}$`)

// Config says which tokens a Verifier accepts. It needs at least one of Secret, PublicKey and Issuers.
type Config struct {
	// Secret is the HS256 key.
	Secret []byte
	// PublicKey is an RSA, ECDSA or Ed25519 key, as ParsePublicKey returns it.
	PublicKey crypto.PublicKey
	// Issuers publish the keys of their own tokens. A Verifier with issuers must be started.
	Issuers []string
	// JWKSURL, if set, is where the only issuer publishes them.
	JWKSURL string
	// AllowHTTP permits plain http to an issuer or exchange that is not on loopback.
	AllowHTTP bool
	// OnKeyRefresh, if set, is told of each attempt to fetch an issuer's keys. It may be called concurrently.
	OnKeyRefresh func(issuer string, err error)

	// Audiences, if there are any, must include one of a token's.
	Audiences []string
	// AudienceClaim, if set, holds a token's audience in place of aud.
	AudienceClaim ClaimPath
	// AllowPending accepts a token whose claim sts is "pending", which Clerk gives to a user who has not finished signing in.
	AllowPending bool
	// VolatileClaims names more claims that change with each token, and that no read policy depends on.
	VolatileClaims []string
	// Leeway is the clock difference allowed for exp and nbf.
	Leeway time.Duration
	// Exchange, if it has a URL, trades each verified token for the one that supplies the claims.
	Exchange ExchangeConfig

	// RoleClaim holds the role. It defaults to the claim "role".
	RoleClaim ClaimPath
	// AllowedRoles are the roles that tokens may name.
	AllowedRoles []string
	// DefaultRole, if set, is the role of a token that names none. Tokens may name it too.
	DefaultRole string
	// AnonRole, if set, is the role of a request without a token. Tokens may name it too.
	AnonRole string
	// RoleFromScope lets the scope claim choose between AnonRole and the token's role.
	RoleFromScope bool
	// TiersClaim, if set, lists the caller's tiers.
	TiersClaim ClaimPath
	// DatabaseClaim, if set, supplies Identity.Database.
	DatabaseClaim ClaimPath
}

func (c Config) check() error {
	var faults []error
	switch {
	case len(c.Secret) > 0:
		faults = append(faults, CheckSecret(c.Secret))
	case c.PublicKey == nil && len(c.Issuers) == 0:
		return errors.New("there is no secret, public key or issuer to verify tokens with")
	}
	for _, role := range c.AllowedRoles {
		faults = append(faults, CheckRoleName(role))
	}
	for _, name := range c.VolatileClaims {
		if slices.Contains([]string{"iss", "sub", "userId", "projectId", "role"}, name) {
			faults = append(faults, fmt.Errorf("the claim %s says who the caller is, so it cannot be among the volatile claims", name))
		}
	}
	if c.Exchange.URL != "" {
		faults = append(faults, CheckURL(c.Exchange.URL, c.AllowHTTP))
	}
	if c.JWKSURL == "" {
		for _, issuer := range c.Issuers {
			faults = append(faults, CheckURL(issuer, c.AllowHTTP))
		}
		return errors.Join(faults...)
	}
	if len(c.Issuers) != 1 {
		return errors.New("a JWKS address goes with exactly one issuer")
	}
	return errors.Join(append(faults, CheckURL(c.JWKSURL, c.AllowHTTP))...)
}

// CheckSecret fails if secret is too short to be an HS256 key.
//
// Only syncgate's own packages need it.
func CheckSecret(secret []byte) error {
	if len(secret) < MinSecretBytes {
		return fmt.Errorf("the secret has %d bytes and needs at least %d", len(secret), MinSecretBytes)
	}
	return nil
}

// CheckRoleName fails if tokens may never map to a role of this name.
//
// Only syncgate's own packages need it.
func CheckRoleName(role string) error {
	// PostgreSQL reads the role "none" as a return to the login itself.
	if !roleName.MatchString(role) || role == "none" {
		return fmt.Errorf("%.80q is not a usable role name: use up to 63 letters, digits and underscores", role)
	}
	return nil
}
