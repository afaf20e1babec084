package jwtauth

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
)

const maxRedirects = 5

// errEmptySet is how Supabase answers for a project that signs with a secret.
var errEmptySet = errors.New("the set is empty; if tokens are signed with a secret, give the gateway that")

// keySource finds and reads the keys that an issuer publishes.
type keySource struct {
	issuer, jwksURL string
	allowHTTP       bool
}

func (s keySource) fetch(ctx context.Context) (keyfunc.Keyfunc, error) {
	if s.jwksURL != "" {
		return s.keysAt(ctx, s.jwksURL)
	}
	wellKnown := strings.TrimRight(s.issuer, "/") + "/.well-known/"
	keys, directErr := s.keysAt(ctx, wellKnown+"jwks.json")
	if directErr == nil {
		return keys, nil
	}
	keys, err := s.discover(ctx, wellKnown+"openid-configuration")
	if err != nil {
		return nil, fmt.Errorf("%w; OpenID discovery: %w", directErr, err)
	}
	return keys, nil
}

func (s keySource) discover(ctx context.Context, address string) (keyfunc.Keyfunc, error) {
	var provider struct {
		Issuer  string `json:"issuer"`
		JWKSURL string `json:"jwks_uri"`
	}
	if err := s.getJSON(ctx, address, &provider); err != nil {
		return nil, err
	}
	if provider.Issuer != "" && provider.Issuer != s.issuer {
		return nil, fmt.Errorf("it describes the issuer %.200q, not %q", provider.Issuer, s.issuer)
	}
	return s.keysAt(ctx, provider.JWKSURL)
}

func (s keySource) keysAt(ctx context.Context, address string) (keyfunc.Keyfunc, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := s.getJSON(ctx, address, &set); err != nil {
		return nil, err
	}
	var usable []jwkset.JWK
	skipped := errEmptySet
	if set.Keys == nil {
		skipped = errors.New(`it has no member "keys"`)
	}
	for _, raw := range set.Keys {
		if key, err := signingKey(raw); err != nil {
			skipped = err
		} else {
			usable = append(usable, key)
		}
	}
	if len(usable) == 0 {
		return nil, fmt.Errorf("%s has no usable key: %w", shown(address), skipped)
	}
	return keySet(ctx, usable)
}

func keySet(ctx context.Context, keys []jwkset.JWK) (keyfunc.Keyfunc, error) {
	storage := jwkset.NewMemoryStorage()
	if err := storage.KeyReplaceAll(ctx, keys); err != nil {
		return nil, err
	}
	return keyfunc.New(keyfunc.Options{Storage: storage})
}

func signingKey(raw json.RawMessage) (jwkset.JWK, error) {
	var key jwkset.JWKMarshal
	if err := json.Unmarshal(raw, &key); err != nil {
		return jwkset.JWK{}, err
	}
	switch {
	case key.KID == "":
		return jwkset.JWK{}, errors.New("a key has no kid")
	case key.KTY == jwkset.KtyOct:
		return jwkset.JWK{}, errors.New("a published secret proves nothing")
	case key.USE != "" && key.USE != jwkset.UseSig, len(key.KEYOPS) > 0 && !slices.Contains(key.KEYOPS, jwkset.KeyOpsVerify):
		return jwkset.JWK{}, errors.New("a key is not meant for signatures")
	}
	// The set is trusted for where it came from, so a flaw in an attached certificate should not cost the key.
	key.X5C, key.X5T, key.X5TS256, key.X5U = nil, "", "", ""
	parsed, err := jwkset.NewJWKFromMarshal(key, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{})
	if public, isRSA := parsed.Key().(*rsa.PublicKey); err == nil && isRSA {
		err = checkRSASize(public)
	}
	return parsed, err
}

func (s keySource) getJSON(ctx context.Context, address string, into any) error {
	if err := CheckURL(address, s.allowHTTP); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	status, body, err := send(request, func(next *http.Request, earlier []*http.Request) error {
		if len(earlier) > maxRedirects {
			return errors.New("too many redirects")
		}
		return CheckURL(next.URL.String(), s.allowHTTP)
	})
	if err != nil {
		return err
	}
	if status != http.StatusOK {
		return fmt.Errorf("%s answered %d", shown(address), status)
	}
	if err := json.Unmarshal(body, into); err != nil {
		return fmt.Errorf("%s did not answer with the expected JSON: %w", shown(address), err)
	}
	return nil
}
