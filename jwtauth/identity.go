package jwtauth

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/syncgate/syncgate/internal/subjects"
)

// Identity is a verified caller.
type Identity struct {
	// Role is the PostgreSQL role to run as.
	Role string
	// Subject owns the caller's devices: "alice", "https://issuer#alice", or "#role:name" for a token that names nobody.
	Subject string
	// Shared says that Subject stands for everyone in Role whose token names nobody.
	Shared bool
	// Claims is every claim as JSON, with numbers exactly as they were signed.
	Claims string
	// AccessKey is a digest of the claims that a routine refresh of the token leaves unchanged.
	AccessKey string
	// Tier is the highest tier held, and TierAdmin when tiers are off.
	Tier Tier
	// ExpiresAt is when the token stops being accepted, leeway included. It is zero for a caller without a token.
	ExpiresAt time.Time
	// UserID is the claim userId, else sub. ProjectID is the claim projectId. Either may be empty.
	UserID, ProjectID string
	// Database is the name that the token or service key gives to the caller's database, or empty.
	Database string
}

// volatileClaims change when a token is refreshed: the standard ones, Clerk's minutes since the last sign-in, and Entra's ids.
// The function syncgate.read_dependencies has the same list, to find a policy that reads one all the same.
var volatileClaims = []string{"exp", "iat", "nbf", "jti", "fva", "uti", "aio", "rh"}

// Require fails with ErrForbidden unless the caller holds the tier needed or a higher one.
func (i Identity) Require(needed Tier) error {
	if i.Tier < needed {
		return fmt.Errorf("%w: the caller holds the tier %s and needs %s", ErrForbidden, i.Tier, needed)
	}
	return nil
}

// ClaimTexts returns each top-level claim as text: strings bare, others as JSON.
//
// Only syncgate's own packages need it.
func (i Identity) ClaimTexts() map[string]string {
	var claims map[string]json.RawMessage
	_ = json.Unmarshal([]byte(i.Claims), &claims) // Only the zero Identity fails, and it has no claims.
	texts := make(map[string]string, len(claims))
	for name, raw := range claims {
		text := string(raw)
		if raw[0] == '"' {
			_ = json.Unmarshal(raw, &text) // It is a valid string.
		}
		texts[name] = text
	}
	return texts
}

func newIdentity(role string, claims map[string]any, alsoVolatile ...string) (Identity, error) {
	// Encoding again, instead of passing on the token's text, gives SQL the same reading of a repeated name as ours.
	all, err := json.Marshal(claims)
	if err != nil {
		return Identity{}, fmt.Errorf("%w: %w", ErrInvalidToken, err)
	}
	if strings.Contains(strings.ReplaceAll(string(all), `\\`, ""), `\u0000`) {
		return Identity{}, fmt.Errorf("%w: a claim holds a NUL character, which PostgreSQL cannot read", ErrInvalidToken)
	}
	lasting := maps.Clone(claims)
	for _, name := range slices.Concat(volatileClaims, alsoVolatile) {
		delete(lasting, name)
	}
	access, err := json.Marshal(lasting)
	if err != nil {
		return Identity{}, fmt.Errorf("%w: %w", ErrInvalidToken, err)
	}
	subject, shared := subjectOf(role, claims)
	return Identity{
		Role: role, Subject: subject, Shared: shared, Claims: string(all), AccessKey: digest(access), Tier: TierAdmin,
		UserID: cmp.Or(nameIn(claims, "userId"), nameIn(claims, "sub")), ProjectID: nameIn(claims, "projectId"),
	}, nil
}

func subjectOf(role string, claims map[string]any) (subject string, shared bool) {
	user := nameIn(claims, "sub")
	if user == "" {
		user = nameIn(claims, "userId")
	}
	if user == "" {
		return "#role:" + role, true
	}
	return subjects.Join(nameIn(claims, "iss"), user), false
}

// nameIn returns a claim as text. Claims of any type count, so that users with numeric ids do not share their devices.
func nameIn(claims map[string]any, claim string) string {
	switch value := claims[claim].(type) {
	case nil:
		return ""
	case string:
		return value
	default:
		encoded, _ := json.Marshal(value) // It was decoded from JSON.
		return string(encoded)
	}
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
