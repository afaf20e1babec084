package settings

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/syncgate/syncgate/jwtauth"
)

// JWTKey returns the key of HS256 tokens, and fails if there is no usable one.
func (s Settings) JWTKey() ([]byte, error) {
	key := []byte(s.JWTSecret)
	switch {
	case s.JWTSecret == "":
		return nil, errors.New("set " + Prefix + "JWT_SECRET to the key that signs your tokens; `openssl rand -base64 32` makes one")
	case strings.Contains(s.JWTSecret, "-----BEGIN"), strings.Contains(s.JWTSecret, `"kty"`):
		// A public key used as a secret would let anyone sign tokens.
		return nil, fmt.Errorf("%sJWT_SECRET holds a PEM or JSON key; use %[1]sJWT_PUBLIC_KEY or %[1]sJWT_ISSUERS for a public key", Prefix)
	case s.JWTSecretIsBase64:
		// Either alphabet, padded or not, wrapped or not.
		text := strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(strings.Join(strings.Fields(s.JWTSecret), ""))
		var err error
		if key, err = base64.RawStdEncoding.DecodeString(text); err != nil {
			return nil, fmt.Errorf("%sJWT_SECRET_IS_BASE64 is set, but the secret is not base64: %w", Prefix, err)
		}
	case strings.ContainsFunc(s.JWTSecret, isInvisible):
		return nil, fmt.Errorf("%sJWT_SECRET has a line break or an invisible character inside; put the secret alone on one line, "+
			"or give its exact bytes as base64 with %[1]sJWT_SECRET_IS_BASE64=true", Prefix)
	}
	if err := jwtauth.CheckSecret(key); err != nil {
		return nil, blame("JWT_SECRET", err)
	}
	return key, nil
}

// Verifier returns the public listener's verifier, not yet started. onKeyRefresh may be nil.
func (s Settings) Verifier(onKeyRefresh func(issuer string, err error)) (*jwtauth.Verifier, error) {
	if s.JWTSecret == "" && s.JWTPublicKey == "" && len(s.JWTIssuers) == 0 {
		return nil, fmt.Errorf("nothing can verify tokens: set %sJWT_SECRET (`openssl rand -base64 32` makes one), "+
			"%[1]sJWT_ISSUERS or %[1]sJWT_PUBLIC_KEY", Prefix)
	}
	config := jwtauth.Config{
		Issuers:        s.JWTIssuers,
		JWKSURL:        s.JWTJWKSURL,
		AllowHTTP:      s.JWTAllowHTTP,
		OnKeyRefresh:   onKeyRefresh,
		Audiences:      s.JWTAudiences,
		AllowPending:   s.JWTAllowPending,
		VolatileClaims: s.JWTVolatileClaims,
		Leeway:         s.JWTLeeway,
		Exchange: jwtauth.ExchangeConfig{
			URL: s.ExchangeURL, ClientID: s.ExchangeClientID, ClientSecret: s.ExchangeClientSecret, Audience: s.ExchangeAudience,
			PerSecond: s.MaxExchangesPerSecond,
		},
		AllowedRoles:  s.AllowedRoles,
		DefaultRole:   s.DefaultRole,
		AnonRole:      s.AnonRole,
		RoleFromScope: s.RoleFromScope,
	}
	var err error
	if s.JWTSecret != "" {
		if config.Secret, err = s.JWTKey(); err != nil {
			return nil, err
		}
	}
	if s.JWTPublicKey != "" {
		if config.PublicKey, err = jwtauth.ParsePublicKey(s.JWTPublicKey); err != nil {
			return nil, blame("JWT_PUBLIC_KEY", err)
		}
	}
	if config.RoleClaim, err = s.RoleClaim(); err != nil {
		return nil, err
	}
	if config.TiersClaim, err = jwtauth.ParseClaimPath(s.TiersClaim); err != nil {
		return nil, blame("TIERS_CLAIM", err)
	}
	if config.AudienceClaim, err = s.AudienceClaim(); err != nil {
		return nil, err
	}
	if config.DatabaseClaim, err = s.databaseClaim(); err != nil {
		return nil, err
	}
	return jwtauth.NewVerifier(config)
}

// RoleClaim returns where tokens hold their role.
func (s Settings) RoleClaim() (jwtauth.ClaimPath, error) {
	path, err := jwtauth.ParseClaimPath(s.JWTRoleClaim)
	return path, blame("JWT_ROLE_CLAIM", err)
}

// AudienceClaim returns where tokens hold their audience, or the zero path for aud.
func (s Settings) AudienceClaim() (jwtauth.ClaimPath, error) {
	if s.JWTAudienceClaim != "" && len(s.JWTAudiences) == 0 {
		return jwtauth.ClaimPath{}, needs("JWT_AUDIENCE_CLAIM", "JWT_AUDIENCES")
	}
	path, err := jwtauth.ParseClaimPath(s.JWTAudienceClaim)
	return path, blame("JWT_AUDIENCE_CLAIM", err)
}

func (s Settings) databaseClaim() (jwtauth.ClaimPath, error) {
	path, err := jwtauth.ParseClaimPath(s.DatabaseClaim)
	if strings.HasSuffix(s.DatabaseClaim, "[*]") {
		err = errors.New("a token names one database, so the path cannot end in [*]")
	}
	return path, blame("DATABASE_CLAIM", err)
}

// Service returns the service listener's authenticator, or nil if there is no such listener.
func (s Settings) Service(verifier *jwtauth.Verifier) (*jwtauth.Service, error) {
	if s.ServiceListen == "" {
		return nil, nil
	}
	keys, err := jwtauth.ParseServiceKeys(s.ServiceKeys)
	if err != nil {
		return nil, blame("SERVICE_KEYS", err)
	}
	service := &jwtauth.Service{Role: s.ServiceRole, Keys: keys}
	if s.ServiceJWT {
		service.Tokens = verifier
	}
	return service, nil
}
