package jwtauth

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// MaxTokenBytes bounds the work that a caller can cause before it is known.
//
// Only syncgate's own packages need it.
const MaxTokenBytes = 32 << 10

// Each of these refuses a key of another kind, so a token cannot choose how its key is read.
var algorithms = []string{"HS256", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}

// verified is a token whose signature, times and audience are good.
type verified struct {
	claims    map[string]any
	expiresAt time.Time
}

// verifyPresented verifies the token that a caller has sent.
func (v *Verifier) verifyPresented(ctx context.Context, token string) (verified, error) {
	claim, allowed := v.config.AudienceClaim, v.config.Audiences
	if claim.IsZero() || len(allowed) == 0 {
		return v.verify(ctx, token, allowed)
	}
	presented, err := v.verify(ctx, token, nil)
	if err != nil {
		return verified{}, err
	}
	named := []string{claim.nameIn(presented.claims)}
	if list, isList := claim.valueIn(presented.claims).([]any); isList {
		named = namesIn(list)
	}
	if !slices.ContainsFunc(named, func(name string) bool { return name != "" && slices.Contains(allowed, name) }) {
		return verified{}, fmt.Errorf("%w: its %s is %.200q, and the allowed audiences are %q", ErrInvalidToken, claim, named, allowed)
	}
	return presented, nil
}

func (v *Verifier) verify(ctx context.Context, token string, audiences []string) (verified, error) {
	if token == "" {
		return verified{}, ErrNoToken
	}
	if len(token) > MaxTokenBytes {
		return verified{}, fmt.Errorf("%w: it has %d bytes and the limit is %d", ErrInvalidToken, len(token), MaxTokenBytes)
	}
	parser := jwt.NewParser(jwt.WithValidMethods(algorithms), jwt.WithExpirationRequired(), jwt.WithLeeway(v.config.Leeway),
		jwt.WithJSONNumber(), jwt.WithAudience(audiences...))
	claims := jwt.MapClaims{}
	var keyErr error
	_, err := parser.ParseWithClaims(token, claims, func(parsed *jwt.Token) (key any, _ error) {
		key, keyErr = v.keyFor(ctx, parsed)
		return key, keyErr
	})
	expiry, _ := claims.GetExpirationTime() // The parser has reported any fault.
	switch {
	case err == nil && claims["sts"] == "pending" && !v.config.AllowPending:
		err = errors.New(`its sts is "pending", so the user has not finished signing in`)
	case err == nil:
		return verified{claims: claims, expiresAt: expiry.Time}, nil
	case errors.Is(keyErr, ErrUnavailable):
		return verified{}, keyErr
	case keyErr != nil:
		err = keyErr
	case errors.Is(err, jwt.ErrTokenExpired):
		return verified{}, fmt.Errorf("%w: its exp is %s", ErrExpiredToken, expiry.UTC().Format(time.RFC3339))
	case errors.Is(err, jwt.ErrTokenInvalidAudience):
		err = fmt.Errorf("its aud is %s, and the allowed audiences are %q", nameIn(claims, "aud"), audiences)
	}
	return verified{}, fmt.Errorf("%w: %w", ErrInvalidToken, err)
}

func (v *Verifier) keyFor(ctx context.Context, token *jwt.Token) (any, error) {
	// RFC 7515 forbids accepting a token whose critical extensions are not understood, and we know none.
	if _, critical := token.Header["crit"]; critical {
		return nil, errors.New("the header has critical extensions")
	}
	if token.Method == jwt.SigningMethodHS256 {
		if len(v.config.Secret) == 0 {
			return nil, errors.New("it is signed with HS256, and no secret is set")
		}
		return v.config.Secret, nil
	}
	if key := v.config.PublicKey; key != nil && (len(v.issuers) == 0 || signedWith(token, key)) {
		return key, nil
	}
	if len(v.issuers) == 0 {
		return nil, fmt.Errorf("it is signed with %s, and no issuer or public key is set", token.Method.Alg())
	}
	issuer, _ := token.Claims.GetIssuer() // One that is not a string matches none.
	keys, allowed := v.issuers[issuer]
	if !allowed {
		err := fmt.Errorf("its iss is %.200q, and the allowed issuers are %q", issuer, v.config.Issuers)
		if v.config.PublicKey != nil {
			err = fmt.Errorf("the public key does not verify it, %w", err)
		}
		return nil, err
	}
	return keys.keyFor(ctx, token)
}

func signedWith(token *jwt.Token, key any) bool {
	_, err := jwt.NewParser(jwt.WithValidMethods(algorithms), jwt.WithoutClaimsValidation()).
		Parse(token.Raw, func(*jwt.Token) (any, error) { return key, nil })
	return err == nil
}
