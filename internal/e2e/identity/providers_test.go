package identity

import (
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestSupabaseWithALegacySecretPublishesNoKeys(t *testing.T) {
	t.Parallel()
	db, provider := testkit.NewDatabase(t), newIssuer(t)
	provider.pages.Store(wellKnownKeys, object{"keys": []object{}})
	withoutSecret := db.Serve(settings{"JWT_SECRET": "", "JWT_ISSUERS": provider.URL}.env())
	awaitLog(t, withoutSecret, "if tokens are signed with a secret")
	readiness(withoutSecret.URL).expect(t, unavailable)

	g := serveReady(t, db, settings{"JWT_SECRET": testkit.Secret, "JWT_ISSUERS": provider.URL})
	whoAmI(g.URL, hs256.token(object{"iss": provider.URL})).expect(t, ok)
	// The project moves to signing keys.
	whoAmI(g.URL, provider.publish(wellKnownKeys, "first").token(nil)).expect(t, ok)
}

func awaitLog(t *testing.T, g *testkit.Gateway, part string) {
	t.Helper()
	testkit.Eventually(t, "the log has "+part, func() bool { return strings.Contains(g.Log(), part) })
}

func TestANewKeyDuringAnOutageSignsNobodyOut(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	for name, outage := range map[string]http.HandlerFunc{
		"down":    func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		"hanging": func(http.ResponseWriter, *http.Request) { <-t.Context().Done() },
	} {
		provider := newIssuer(t)
		known := provider.publish(wellKnownKeys, "known")
		g := serveReady(t, db, settings{"JWT_ISSUERS": provider.URL})
		rotated := provider.publish(wellKnownKeys, "rotated when "+name)
		provider.pages.Store(wellKnownKeys, outage)
		for _, s := range []signer{rotated, rotated, rotated.withKid("another")} {
			whoAmI(g.URL, s.token(nil)).expect(t, unavailable)
		}
		whoAmI(g.URL, known.token(nil)).expect(t, ok)
		whoAmI(g.URL, rotated.withKid("known").token(nil)).expect(t, invalid)
	}
}

func TestClerksPendingSessionIsRefusedByDefault(t *testing.T) {
	t.Parallel()
	db, pending := testkit.NewDatabase(t), hs256.token(object{"sts": "pending"})
	g := db.Serve()
	whoAmI(g.URL, pending).expect(t, invalid)
	awaitLog(t, g, "has not finished signing in")
	whoAmI(g.URL, hs256.token(object{"sts": "active"})).expect(t, ok)
	whoAmI(db.Serve(settings{"JWT_ALLOW_PENDING": "true"}.env()).URL, pending).expect(t, ok)
}

func TestARefreshedTokenCausesNoComparisonUnlessAPolicyReadsWhatChanged(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec("INSERT INTO notes SELECT n, 'alice', '' FROM generate_series(1, 500) AS n; ANALYZE notes")
	reads := db.CountReads()
	phone := db.Serve(settings{"JWT_VOLATILE_CLAIMS": "nonce"}.env()).Model(testkit.NewUser("alice"), testkit.OverConnect)
	testkit.Settle(phone)
	pullWith := func(claims object) int64 {
		phone.User.Claims = claims
		return reads.During(func() { phone.Pull() })
	}
	for _, claims := range []object{{"fva": []int{7, -1}}, {"uti": "u", "aio": "a", "rh": "r"}, {"nonce": "n"}} {
		if count := pullWith(claims); count > 100 {
			t.Errorf("with %v, a pull has read %d rows", claims, count)
		}
	}
	if count := pullWith(object{"team": "red"}); count < 500 {
		t.Errorf("with a new claim, a pull has read only %d rows", count)
	}

	db.Exec("CREATE POLICY second_factor ON notes AS RESTRICTIVE USING (auth.jwt() -> 'fva' ->> 1 <> '-1')")
	for _, step := range []struct{ minutes, rows int }{{3, 500}, {-1, 0}} {
		pullWith(object{"fva": []int{7, step.minutes}})
		expectEqual(t, "rows under a policy that reads fva", len(phone.Rows("notes")), step.rows)
	}
}

// The settings are those of docs/identity.md.
func TestCognitosAccessToken(t *testing.T) {
	db, provider := testkit.NewDatabase(t), newIssuer(t)
	editor := newRole(t, db)
	strong := signer{method: jwt.SigningMethodRS256, key: rsaKey(), kid: "strong", iss: provider.URL}
	weak := signer{method: jwt.SigningMethodRS256, key: must(rsa.GenerateKey(rand.Reader, 1024)), kid: "weak", iss: provider.URL}
	provider.pages.Store(wellKnownKeys, object{"keys": []object{weak.jwk(), strong.jwk()}})
	g := serveReady(t, db, settings{
		"JWT_ISSUERS": provider.URL, "JWT_AUDIENCE_CLAIM": "client_id", "JWT_AUDIENCES": "app-client",
		"JWT_ROLE_CLAIM": `."cognito:groups"[*]`, "ALLOWED_ROLES": editor + ",authenticated", "DEFAULT_ROLE": "authenticated",
	})
	access := object{"role": nil, "client_id": "app-client", "token_use": "access", "scope": "aws.cognito.signin.user.admin"}
	present := func(s signer, changes object) reply {
		claims := changed(access, changes)
		claims["role"] = nil
		return whoAmI(g.URL, s.token(claims))
	}
	present(strong, nil).expectRole(t, "authenticated")
	present(strong, object{"cognito:groups": []string{"eu-west-1_x_Google", "postgres"}}).expectRole(t, "authenticated")
	present(strong, object{"cognito:groups": []string{"authenticated", "other", editor}}).expectRole(t, editor)
	present(strong, object{"client_id": "another-client"}).expect(t, invalid)
	present(strong, object{"client_id": nil, "aud": "app-client", "token_use": "id"}).expect(t, invalid)
	present(weak, nil).expect(t, invalid)
}

func TestExchangeTellsItsOwnFaultFromABadTokenAndIsRateLimited(t *testing.T) {
	t.Parallel()
	exchange := newIssuer(t)
	exchange.pages.Store("/token", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims := jwt.MapClaims{}
		_, _, _ = jwt.NewParser().ParseUnverified(r.PostFormValue("subject_token"), claims)
		w.WriteHeader(http.StatusBadRequest)
		writeJSON(w, object{"error": claims["answer"]})
	}))
	g := testkit.NewDatabase(t).Serve(settings{"EXCHANGE_URL": exchange.URL + "/token"}.env())
	for answer, status := range map[string]int{"invalid_request": unavailable, "invalid_client": unavailable, "invalid_grant": invalid, "access_denied": denied} {
		whoAmI(g.URL, hs256.token(object{"answer": answer})).expect(t, status)
	}
	awaitLog(t, g, "answered invalid_request to a token that is valid here")

	before, refused := exchange.requests.Load(), int64(0)
	for i := range 100 {
		whoAmI(g.URL, "junk").expect(t, invalid)
		if whoAmI(g.URL, hs256.token(object{"sub": "flooder", "jti": i, "answer": "invalid_grant"})).status == http.StatusTooManyRequests {
			refused++
		}
	}
	if asked := exchange.requests.Load() - before; refused == 0 || asked != 100-refused {
		t.Errorf("of 100 tokens, %d were refused and %d exchanged", refused, asked)
	}
	whoAmI(g.URL, hs256.token(object{"sub": "bystander", "answer": "access_denied"})).expect(t, denied)
}
