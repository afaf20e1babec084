package jwtauth

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"regexp"
	"strings"
)

const minServiceSecretBytes = 16

var (
	keyName = regexp.MustCompile(`^[A-Za-z0-9_.@-]{1,64}$`)
	// A secret must fit a header, and one that holds a tier is two keys run together.
	unfitSecret = regexp.MustCompile(`[^!-~]|["']|:(sql-read|sql-write|sql-admin|admin):`)
)

// ServiceKey is a worker's credential.
type ServiceKey struct {
	Name string
	Tier Tier
	// Database is the one database that the key is for, where a gateway has several.
	Database string
	// Digests have one length, so comparing them does not reveal the secret's.
	digest [sha256.Size]byte
}

// ParseServiceKeys reads entries of the form name:tier:secret or database/name:tier:secret. Its errors quote no part, since
// any may be a secret.
func ParseServiceKeys(entries []string) ([]ServiceKey, error) {
	var keys []ServiceKey
	for i, entry := range entries {
		parts := strings.SplitN(entry, ":", 3)
		if len(parts) != 3 {
			return nil, fmt.Errorf("key %d is not name:tier:secret", i+1)
		}
		secret := strings.TrimSpace(parts[2])
		key := ServiceKey{Name: strings.TrimSpace(parts[0]), Tier: tierNamed(strings.TrimSpace(parts[1])), digest: sha256.Sum256([]byte(secret))}
		if database, name, found := strings.Cut(key.Name, "/"); found && keyName.MatchString(database) {
			key.Database, key.Name = database, name
		}
		switch {
		case !keyName.MatchString(key.Name):
			return nil, fmt.Errorf("key %d needs a name of up to 64 letters, digits and _.@-, which may follow a database's name and a slash", i+1)
		case key.Tier == TierNone:
			return nil, fmt.Errorf("key %d needs one of the tiers %q", i+1, tierNames[TierRead:])
		case len(secret) < minServiceSecretBytes:
			return nil, fmt.Errorf("key %d needs a secret of at least %d bytes; `openssl rand -hex 32` makes one", i+1, minServiceSecretBytes)
		case unfitSecret.MatchString(secret):
			return nil, fmt.Errorf("key %d needs a secret of ASCII without spaces or quotes; put commas or line breaks between keys", i+1)
		}
		for j, earlier := range keys {
			if earlier.digest == key.digest {
				return nil, fmt.Errorf("keys %d and %d have the same secret", j+1, i+1)
			}
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Service authenticates the callers of the service listener. It is safe for concurrent use.
type Service struct {
	// Role is what every worker runs as.
	Role string
	Keys []ServiceKey
	// Tokens, if set, verifies JWTs, of which those with the scope service are accepted.
	Tokens *Verifier
}

// Authenticate accepts a service key or a service token. Each error wraps one of this package's.
func (s *Service) Authenticate(ctx context.Context, token string) (Identity, error) {
	if token == "" {
		return Identity{}, ErrNoToken
	}
	if key := s.keyWith(token); key != nil {
		identity, err := newIdentity(s.Role, map[string]any{"role": s.Role})
		identity.Subject, identity.Shared, identity.Tier, identity.Database = "#key:"+key.Name, false, key.Tier, key.Database
		return identity, err
	}
	if s.Tokens == nil {
		return Identity{}, fmt.Errorf("%w: it is not a service key, and service tokens are off", ErrInvalidToken)
	}
	caller, err := s.Tokens.resolve(ctx, token, func(claims map[string]any) error {
		if !hasServiceScope(claims) {
			return fmt.Errorf("%w: the service listener needs the scope service", ErrInvalidToken)
		}
		return nil
	})
	return s.Tokens.identify(s.Role, caller, err)
}

// Ready fails while service tokens are on and cannot be verified.
func (s *Service) Ready(ctx context.Context) error {
	if s.Tokens == nil {
		return nil
	}
	return s.Tokens.Ready(ctx)
}

// keyWith compares with every key, so that the time taken says nothing about any of them.
func (s *Service) keyWith(secret string) (match *ServiceKey) {
	presented := sha256.Sum256([]byte(secret))
	for i := range s.Keys {
		if subtle.ConstantTimeCompare(presented[:], s.Keys[i].digest[:]) == 1 {
			match = &s.Keys[i]
		}
	}
	return match
}
