package identity

import (
	"net/http"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// newExchange returns an RFC 8693 endpoint that answers each subject token with its result, and fails on any other.
func newExchange(t *testing.T, results map[string]func() string) (*issuer, settings) {
	exchange := newIssuer(t)
	exchange.pages.Store("/token", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, secret, _ := r.BasicAuth()
		expectEqual(t, "the exchange's request",
			[]string{id, secret, r.PostFormValue("audience"), r.PostFormValue("grant_type")},
			[]string{"gateway", "client-secret", "sync", "urn:ietf:params:oauth:grant-type:token-exchange"})
		expectParts(t, r.PostFormValue("subject_token_type"), "urn:ietf:params:oauth:token-type:")
		if result := results[r.PostFormValue("subject_token")]; result != nil {
			writeJSON(w, object{"access_token": result(), "token_type": "Bearer"})
		} else {
			http.Error(w, "down", unavailable)
		}
	}))
	return exchange, settings{
		"EXCHANGE_URL": exchange.URL + "/token", "EXCHANGE_CLIENT_ID": "gateway", "EXCHANGE_CLIENT_SECRET": "client-secret",
		"EXCHANGE_AUDIENCE": "sync", "JWT_ROLE_CLAIM": "legacy_name", "TIERS_CLAIM": "tiers", "JWT_LEEWAY": "0s", "ANON_ROLE": "anon",
	}
}

func TestTokenExchange(t *testing.T) {
	t.Parallel()
	results := map[string]func() string{}
	exchangedFor := func(name string, s signer, life time.Duration, changes object) string {
		token := hs256.token(object{"sub": name, "role": nil, "tiers": []string{"admin"}})
		result := changed(object{"sub": "exchanged", "legacy_name": "authenticated", "tiers": []string{"sql-read"}}, changes)
		results[token] = func() string { return s.token(changed(result, object{"exp": in(life)})) }
		return token
	}
	good, brief := exchangedFor("good", hs256, time.Hour, nil), exchangedFor("brief", hs256, 2*time.Second, nil)
	unlisted := exchangedFor("unlisted", hs256, time.Hour, object{"legacy_name": "postgres"})
	failures := []string{
		exchangedFor("forged", newES256(""), time.Hour, nil),
		exchangedFor("expired", hs256, -time.Hour, nil),
		hs256.token(object{"sub": "unknown to the exchange", "legacy_name": "authenticated"}),
	}
	exchange, s := newExchange(t, results)
	g := newNotes(t).Serve(s.env())

	whoAmI(g.URL, newES256("").token(nil)).expect(t, invalid)
	expectEqual(t, "exchanges of a token that is not verified", exchange.requests.Load(), 0)

	whoAmI(g.URL, good).expectRole(t, "authenticated")
	whoAmI(g.URL, good).expect(t, ok, "exchanged")
	call(g.URL, "SyncService/Pull", good, pullAll).expect(t, ok)
	call(g.URL, "SyncService/Push", good, pushNote("n1", "exchanged", "")).expect(t, denied)
	expectEqual(t, "exchanges of one token", exchange.requests.Load(), 1)

	testkit.Eventually(t, "an expired result is exchanged again", func() bool {
		time.Sleep(100 * time.Millisecond)
		return whoAmI(g.URL, brief).status == ok && exchange.requests.Load() >= 3
	})

	whoAmI(g.URL, unlisted).expect(t, denied)
	for _, token := range failures {
		if got := whoAmI(g.URL, token); got.status != invalid && got.status != unavailable {
			t.Errorf("a failed exchange gave %v", got)
		}
	}
	expectNone(t, g.Log(), "eyJ", "client-secret")
}
