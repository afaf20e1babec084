package identity

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestClaimRulesOfEachMode(t *testing.T) {
	t.Parallel()
	db, provider, single := testkit.NewDatabase(t), newIssuer(t), newES256("")
	for _, mode := range []struct {
		name     string
		settings settings
		signer   signer
		forgery  any
		// unchecked is the answer to a token with a strange iss or kid, or none.
		unchecked int
	}{
		{"secret", settings{"JWT_SECRET": testkit.Secret}, hs256, []byte(testkit.Secret + "!"), ok},
		{"issuer", settings{"JWT_ISSUERS": provider.URL}, provider.publish(wellKnownKeys, "k1"), newES256("").key, invalid},
		{"one key", settings{"JWT_PUBLIC_KEY": single.pem()}, single, newES256("").key, ok},
	} {
		s := mode.signer
		anyAudience := serveReady(t, db, mode.settings)
		for name, c := range map[string]struct {
			token string
			want  int
		}{
			"valid":              {s.token(nil), ok},
			"no token":           {"", invalid},
			"another key":        {signer{s.method, mode.forgery, s.kid, s.iss}.token(nil), invalid},
			"unsigned":           {signer{jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, s.kid, s.iss}.token(nil), invalid},
			"no role":            {s.token(object{"role": nil}), invalid},
			"no exp":             {s.token(object{"exp": nil}), invalid},
			"expired":            {s.token(object{"exp": in(-time.Hour)}), invalid},
			"nbf 10 s ahead":     {s.token(object{"nbf": in(10 * time.Second)}), ok},
			"nbf an hour ahead":  {s.token(object{"nbf": in(time.Hour)}), invalid},
			"no iss":             {s.token(object{"iss": nil}), mode.unchecked},
			"another iss":        {s.token(object{"iss": "someone else"}), mode.unchecked},
			"iss with a slash":   {s.token(object{"iss": provider.URL + "/"}), mode.unchecked},
			"no kid":             {s.withKid("").token(nil), mode.unchecked},
			"another kid":        {s.withKid("other").token(nil), mode.unchecked},
			"any aud":            {s.token(object{"aud": "x"}), ok},
			"no sub":             {s.token(object{"sub": nil}), ok},
			"a number as sub":    {s.token(object{"sub": 42}), ok},
			"a number as email":  {s.token(object{"email": 42}), ok},
			"iat in the future":  {s.token(object{"iat": in(time.Hour)}), ok},
			"iat is not a time":  {s.token(object{"iat": "yesterday"}), ok},
			"not a token at all": {"a.b.c", invalid},
		} {
			t.Run(mode.name+"/"+name, func(t *testing.T) { whoAmI(anyAudience.URL, c.token).expect(t, c.want) })
		}

		picky := serveReady(t, db, mode.settings, settings{"JWT_AUDIENCES": "web, sync"})
		t.Run(mode.name+"/audiences", func(t *testing.T) {
			whoAmI(picky.URL, s.token(object{"aud": "sync"})).expect(t, ok)
			whoAmI(picky.URL, s.token(object{"aud": []string{"x", "sync"}})).expect(t, ok)
			whoAmI(picky.URL, s.token(object{"aud": []string{"x"}})).expect(t, invalid)
			whoAmI(picky.URL, s.token(nil)).expect(t, invalid)
		})
	}
}

func TestModesWorkTogetherAndKeepTheirKeysApart(t *testing.T) {
	t.Parallel()
	first, second, single := newIssuer(t), newIssuer(t), newES256("")
	a, b := first.publish(wellKnownKeys, "same"), second.publish(wellKnownKeys, "same")
	g := serveReady(t, testkit.NewDatabase(t), settings{
		"JWT_SECRET": testkit.Secret, "JWT_PUBLIC_KEY": single.pem(), "JWT_ISSUERS": first.URL + " , " + second.URL + ",",
	})
	for _, s := range []signer{hs256, single, a, b} {
		whoAmI(g.URL, s.token(nil)).expect(t, ok)
	}
	// While a provider moves from a secret to JWKS, its old tokens name the same issuer.
	whoAmI(g.URL, hs256.withKid("old").token(object{"iss": first.URL})).expect(t, ok)

	whoAmI(g.URL, a.token(object{"iss": second.URL})).expect(t, invalid)
	whoAmI(g.URL, signer{method: jwt.SigningMethodHS256, key: []byte(single.pem())}.token(nil)).expect(t, invalid)
}

func TestOneKeyVerifiesOnlyItsOwnKind(t *testing.T) {
	t.Parallel()
	db, kinds := testkit.NewDatabase(t), everyKind()
	for _, trusted := range kinds[1:] {
		g := serveReady(t, db, settings{"JWT_PUBLIC_KEY": trusted.pem()})
		for _, s := range kinds {
			want := invalid
			if s.pem() == trusted.pem() {
				want = ok
			}
			t.Run(trusted.kid+" given "+s.kid, func(t *testing.T) { whoAmI(g.URL, s.token(nil)).expect(t, want) })
		}
	}
}

func TestSecretsAndKeysAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	db, single := testkit.NewDatabase(t), newES256("")
	raw := []byte("thirty-two bytes, as from rand \xff")
	text := base64.StdEncoding.EncodeToString(raw)
	asText, asBytes := signer{method: hs256.method, key: []byte(text)}, signer{method: hs256.method, key: raw}
	for name, c := range map[string]struct {
		settings          settings
		accepted, refused signer
	}{
		"a file with its newline": {settings{"JWT_SECRET_FILE": saved(t, text+"\n")}, asText, asBytes},
		"a file from Windows":     {settings{"JWT_SECRET_FILE": saved(t, text+"\r\n")}, asText, asBytes},
		"decoded when asked":      {settings{"JWT_SECRET_FILE": saved(t, text+"\n"), "JWT_SECRET_IS_BASE64": "true"}, asBytes, asText},
		"a PEM file from Windows": {settings{"JWT_PUBLIC_KEY_FILE": saved(t, strings.ReplaceAll(single.pem(), "\n", "\r\n"))}, single, hs256},
		"PEM with escaped lines":  {settings{"JWT_PUBLIC_KEY": strings.ReplaceAll(single.pem(), "\n", `\n`)}, single, hs256},
		"PEM on one line":         {settings{"JWT_PUBLIC_KEY": strings.ReplaceAll(single.pem(), "\n", " ")}, single, hs256},
	} {
		g := serveReady(t, db, c.settings)
		t.Run(name, func(t *testing.T) {
			whoAmI(g.URL, c.accepted.token(nil)).expect(t, ok)
			whoAmI(g.URL, c.refused.token(nil)).expect(t, invalid)
		})
	}
}
