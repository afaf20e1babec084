package identity

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestWhereKeysComeFrom(t *testing.T) {
	t.Parallel()
	db, provider := testkit.NewDatabase(t), newIssuer(t)
	named, discovered := provider.publish("/named", "named"), provider.publish("/certs", "discovered")
	provider.pages.Store("/.well-known/openid-configuration", object{"issuer": provider.URL, "jwks_uri": provider.URL + "/certs"})
	issuers := settings{"JWT_ISSUERS": provider.URL}

	g := serveReady(t, db, issuers)
	whoAmI(g.URL, discovered.token(nil)).expect(t, ok)
	whoAmI(g.URL, named.token(nil)).expect(t, invalid)

	wellKnown := provider.publish(wellKnownKeys, "well-known")
	g = serveReady(t, db, issuers)
	whoAmI(g.URL, wellKnown.token(nil)).expect(t, ok)
	whoAmI(g.URL, discovered.token(nil)).expect(t, invalid)

	g = serveReady(t, db, issuers, settings{"JWT_JWKS_URL": provider.URL + "/named"})
	whoAmI(g.URL, named.token(nil)).expect(t, ok)
	whoAmI(g.URL, wellKnown.token(nil)).expect(t, invalid)
}

func TestAnIssuerThatEndsInASlash(t *testing.T) {
	t.Parallel()
	provider := newIssuer(t)
	s := provider.publish("/tenant"+wellKnownKeys, "k1")
	exact, almost := provider.URL+"/tenant/", provider.URL+"/tenant"
	g := serveReady(t, testkit.NewDatabase(t), settings{"JWT_ISSUERS": exact})

	whoAmI(g.URL, s.token(object{"iss": exact})).expect(t, ok)
	refusal := whoAmI(g.URL, s.token(object{"iss": almost}))
	refusal.expect(t, invalid)
	expectNone(t, refusal.body, almost)
	expectParts(t, onlyAudit(t, g, 0).Reason, exact, almost+`"`)
}

func TestEachKeyOfASetStandsAlone(t *testing.T) {
	t.Parallel()
	provider, kinds, encrypting := newIssuer(t), everyKind(), newES256("enc")
	keys := []object{
		{"kty": "RSA", "kid": "malformed", "n": "!", "e": "AQAB"},
		{"kty": "EC", "kid": 7},
		{"kty": "new", "kid": "unknown"},
		{"kty": "oct", "kid": "shared", "k": base64.RawURLEncoding.EncodeToString([]byte(testkit.Secret))},
		changed(encrypting.jwk(), object{"use": "enc"}),
	}
	for _, s := range kinds {
		keys = append(keys, s.jwk())
	}
	provider.pages.Store(wellKnownKeys, object{"keys": keys})
	g := serveReady(t, testkit.NewDatabase(t), settings{"JWT_ISSUERS": provider.URL})

	iss := object{"iss": provider.URL}
	for _, s := range kinds {
		whoAmI(g.URL, s.token(iss)).expect(t, ok)
	}
	pssUnderTheRSAKey := signer{method: jwt.SigningMethodPS256, key: rsaKey(), kid: "rsa"}
	for _, s := range []signer{hs256.withKid("shared"), encrypting, newES256("rsa"), pssUnderTheRSAKey} {
		whoAmI(g.URL, s.token(iss)).expect(t, invalid)
	}
}

func TestRetiredKeyIDsCostOneFetchAtMost(t *testing.T) {
	t.Parallel()
	provider := newIssuer(t)
	s := provider.publish(wellKnownKeys, "current")
	g := serveReady(t, testkit.NewDatabase(t), settings{"JWT_ISSUERS": provider.URL})
	before := provider.requests.Load()
	var callers sync.WaitGroup
	for caller := range 4 {
		callers.Go(func() {
			for i := range 25 {
				whoAmI(g.URL, s.withKid(fmt.Sprint("retired", caller, i)).token(nil)).expect(t, invalid)
			}
			whoAmI(g.URL, s.token(nil)).expect(t, ok)
		})
	}
	callers.Wait()
	if fetches := provider.requests.Load() - before; fetches > 1 {
		t.Errorf("100 unknown key ids caused %d fetches", fetches)
	}
}

// This test waits out the ten seconds between refreshes, so it has every case that needs a second fetch.
func TestKeysThroughRotationAndOutage(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	serve := func(provider *issuer) string { return serveReady(t, db, settings{"JWT_ISSUERS": provider.URL}).URL }
	failing, emptied, hanging, rotating, late := newIssuer(t), newIssuer(t), newIssuer(t), newIssuer(t), newIssuer(t)
	keys, urls := map[*issuer]signer{}, map[*issuer]string{}
	for _, provider := range []*issuer{failing, emptied, hanging, rotating} {
		keys[provider] = provider.publish(wellKnownKeys, "first")
		urls[provider] = serve(provider)
	}

	late.breakDown()
	keyless := db.Serve(settings{"JWT_SECRET": "", "JWT_ISSUERS": late.URL}.env()).URL
	whoAmI(keyless, newES256("first").token(object{"iss": late.URL})).expect(t, unavailable)
	readiness(keyless).expect(t, unavailable)
	send(http.MethodGet, keyless+"/healthz", "", "").expect(t, ok)
	lateKey := late.publish(wellKnownKeys, "first")

	failing.breakDown()
	emptied.pages.Store(wellKnownKeys, object{})
	release := make(chan struct{})
	hanging.pages.Store(wellKnownKeys, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))

	// A stray kid uses up the refresh, so the new key has to wait for the next one.
	whoAmI(urls[rotating], keys[rotating].withKid("stray").token(nil)).expect(t, invalid)
	second, fetched := rotating.publish(wellKnownKeys, "second"), rotating.requests.Load()
	testkit.Eventually(t, "the new key works", func() bool {
		time.Sleep(100 * time.Millisecond)
		return whoAmI(urls[rotating], second.token(nil)).status == ok
	})
	expectEqual(t, "fetches while the new key was tried again and again", rotating.requests.Load()-fetched, 1)
	whoAmI(urls[rotating], keys[rotating].token(nil)).expect(t, invalid)
	rotating.breakDown()
	whoAmI(urls[rotating], second.token(nil)).expect(t, ok)

	testkit.Eventually(t, "the late issuer's keys arrive", func() bool { return readiness(keyless).status == ok })
	whoAmI(keyless, lateKey.token(nil)).expect(t, ok)

	var strangers sync.WaitGroup
	defer strangers.Wait()
	defer close(release)
	for _, provider := range []*issuer{failing, emptied, hanging} {
		before := provider.requests.Load()
		stranger := func() { whoAmI(urls[provider], keys[provider].withKid("unknown").token(nil)) }
		if provider == hanging {
			strangers.Go(stranger)
		} else {
			stranger()
		}
		testkit.Eventually(t, "an unknown kid causes a fetch", func() bool { return provider.requests.Load() > before })
		whoAmI(urls[provider], keys[provider].token(nil)).expect(t, ok)
		readiness(urls[provider]).expect(t, ok)
	}
}
