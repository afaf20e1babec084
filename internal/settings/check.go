package settings

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"reflect"
	"strings"
	"time"
	"unicode"

	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
)

const (
	// largestPayload keeps a payload below the 1 GB that PostgreSQL allows one value.
	largestPayload = 1_000_000_000
	// longestPublicURL leaves room for the rest of a link in the 3,900 bytes that a stock client accepts.
	longestPublicURL = 2048
)

func (s Settings) validate() error {
	switch {
	case s.Engine != "auto" && s.Engine != "builtin" && s.Engine != "extension":
		return fmt.Errorf("%sENGINE is %q; use auto, builtin or extension", Prefix, s.Engine)
	case s.MaxPayloadBytes < payload.HeaderSize || s.MaxPayloadBytes > largestPayload:
		return fmt.Errorf("%sMAX_PAYLOAD_BYTES is %d; use %d to %d", Prefix, s.MaxPayloadBytes, payload.HeaderSize, largestPayload)
	case s.PreparedStatements != "auto" && s.PreparedStatements != "on" && s.PreparedStatements != "off":
		return fmt.Errorf("%sPREPARED_STATEMENTS is %q; use auto, on or off", Prefix, s.PreparedStatements)
	case s.DatabaseClaim != "" && s.DatabasesFile == "":
		return needs("DATABASE_CLAIM", "DATABASES_FILE")
	case s.PublicURL != "" && !isLinkBase(s.PublicURL):
		return fmt.Errorf("%sPUBLIC_URL must be a plain ASCII address such as https://sync.example.com, with no login or query", Prefix)
	}
	return cmp.Or(s.checkRoles(), s.checkAddresses(), s.checkService(), s.checkLimits(), s.checkListeners(), s.checkSearchPath())
}

// checkLimits covers every count and time that has a default. None has a value that means "no limit".
func (s Settings) checkLimits() error {
	for field, value := range reflect.ValueOf(s).Fields() {
		least := int64(1)
		if field.Type == reflect.TypeFor[time.Duration]() {
			least = int64(time.Millisecond)
		}
		switch name, mayBeZero := field.Tag.Get("env"), field.Tag.Get("zero") != ""; {
		case !value.CanInt():
		case mayBeZero && value.Int() < 0:
			return fmt.Errorf("%s%s is %v; it cannot be negative", Prefix, name, value)
		case !mayBeZero && value.Int() < least:
			return fmt.Errorf("%s%s is %v; use a value above zero, such as its default %s", Prefix, name, value, field.Tag.Get("envDefault"))
		}
	}
	return nil
}

func (s Settings) checkListeners() error {
	if (s.TLSCertFile == "") != (s.TLSKeyFile == "") {
		return fmt.Errorf("set both %sTLS_CERT_FILE and %[1]sTLS_KEY_FILE, or neither", Prefix)
	}
	for _, origin := range s.CORSOrigins {
		if scheme, host, _ := strings.Cut(origin, "://"); origin != "*" && (scheme == "" || host == "" || strings.Contains(host, "/")) {
			return fmt.Errorf("%sCORS_ORIGINS has %q; an origin is a scheme and a host with no path, such as https://app.example.com", Prefix, origin)
		}
	}
	_, err := s.Proxies()
	return err
}

// Proxies returns the ranges of the trusted proxies.
func (s Settings) Proxies() (ranges []netip.Prefix, err error) {
	for _, text := range s.TrustedProxies {
		parsed, err := netip.ParsePrefix(text)
		if address, notOne := netip.ParseAddr(text); notOne == nil {
			parsed, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%sTRUSTED_PROXIES has %.100q; list addresses or ranges with commas between them, such as 127.0.0.1,10.0.0.0/8", Prefix, text)
		}
		ranges = append(ranges, parsed)
	}
	return ranges, nil
}

func (s Settings) checkSearchPath() error {
	const longestName = 63
	for _, schema := range s.ExtraSearchPath {
		if len(schema) > longestName || strings.ContainsAny(schema, "\x00\";") {
			return fmt.Errorf("%sEXTRA_SEARCH_PATH has %.100q; list schemas with commas between them, each without quotes and of at most %d bytes",
				Prefix, schema, longestName)
		}
	}
	return nil
}

func (s Settings) checkRoles() error {
	for _, role := range s.AllowedRoles {
		if err := jwtauth.CheckRoleName(role); err != nil {
			return blame("ALLOWED_ROLES", err)
		}
	}
	for name, role := range map[string]string{"ANON_ROLE": s.AnonRole, "DEFAULT_ROLE": s.DefaultRole, "SERVICE_ROLE": s.ServiceRole} {
		if err := jwtauth.CheckRoleName(role); err != nil && role != "" {
			return blame(name, err)
		}
	}
	return nil
}

func (s Settings) checkAddresses() error {
	switch {
	case s.JWTJWKSURL != "" && len(s.JWTIssuers) != 1:
		return fmt.Errorf("%sJWT_JWKS_URL needs exactly one issuer in %[1]sJWT_ISSUERS, so that its keys verify no other's tokens", Prefix)
	case s.ExchangeURL == "" && s.ExchangeClientID+s.ExchangeClientSecret+s.ExchangeAudience != "":
		return needs("EXCHANGE_CLIENT_ID, _CLIENT_SECRET or _AUDIENCE", "EXCHANGE_URL")
	case s.ExchangeClientSecret != "" && s.ExchangeClientID == "":
		return needs("EXCHANGE_CLIENT_SECRET", "EXCHANGE_CLIENT_ID")
	}
	for _, issuer := range s.JWTIssuers {
		if strings.Contains(issuer, ";") || strings.Contains(issuer, " http") {
			return fmt.Errorf("%sJWT_ISSUERS: put commas between the issuers in %q", Prefix, issuer)
		}
		// With the keys' address given, an issuer is only a name.
		if err := s.checkURL("JWT_ISSUERS", issuer); err != nil && s.JWTJWKSURL == "" {
			return err
		}
	}
	return cmp.Or(s.checkURL("JWT_JWKS_URL", s.JWTJWKSURL), s.checkURL("EXCHANGE_URL", s.ExchangeURL))
}

func (s Settings) checkURL(name, address string) error {
	if address == "" {
		return nil
	}
	err := jwtauth.CheckURL(address, s.JWTAllowHTTP)
	if errors.Is(err, jwtauth.ErrPlainHTTP) {
		err = fmt.Errorf("%w; use https, or set %sJWT_ALLOW_HTTP=true on a network that you trust", err, Prefix)
	}
	return blame(name, err)
}

// checkService lets the other service settings stand without the listener, so that unsetting it turns the path off.
func (s Settings) checkService() error {
	switch {
	case s.ServiceListen != "" && s.ServiceDatabaseURL == "" && s.DatabasesFile == "":
		return needs("SERVICE_LISTEN", "SERVICE_DATABASE_URL")
	case s.ServiceListen != "" && len(s.ServiceKeys) == 0 && !s.ServiceJWT:
		return needs("SERVICE_LISTEN", "SERVICE_KEYS or "+Prefix+"SERVICE_JWT=true")
	}
	keys, err := jwtauth.ParseServiceKeys(s.ServiceKeys)
	for i, key := range keys {
		if key.Database != "" && s.DatabasesFile == "" {
			return fmt.Errorf("%sSERVICE_KEYS: key %d names a database, which needs %[1]sDATABASES_FILE", Prefix, i+1)
		}
	}
	return blame("SERVICE_KEYS", err)
}

func needs(name, other string) error { return fmt.Errorf("%s%s needs %[1]s%[3]s", Prefix, name, other) }

// blame names the setting that err is about. It returns nil for nil.
func blame(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s%s: %w", Prefix, name, err)
}

// isLinkBase also refuses characters that JSON escapes, because the stock client does not unescape links.
func isLinkBase(address string) bool {
	unfit := func(r rune) bool { return r <= ' ' || r >= unicode.MaxASCII || strings.ContainsRune(`?#"\<>&`, r) }
	if len(address) > longestPublicURL || strings.ContainsFunc(address, unfit) {
		return false
	}
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil
}

// RequireDatabase fails if no database is set.
func (s Settings) RequireDatabase() error {
	if s.DatabaseURL == "" && s.DatabasesFile == "" {
		return errors.New("set " + Prefix + "DATABASE_URL, as in postgres://user:password@host/database")
	}
	return nil
}

// RequireDatabaseClaim fails if a gateway has a file of databases, and nothing to choose among them by.
func (s Settings) RequireDatabaseClaim() error {
	if s.DatabasesFile != "" && s.DatabaseClaim == "" {
		return fmt.Errorf("%sDATABASES_FILE needs %[1]sDATABASE_CLAIM, the claim that names each caller's database", Prefix)
	}
	return nil
}
