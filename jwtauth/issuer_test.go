package jwtauth_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/jwtauth"
)

func TestEachFetchIsReportedAndAnOversizedSetIsAFailure(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	var padding atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"RSA","kid":"bad"},{"kty":"OKP","crv":"Ed25519","kid":"good","x":%q}]}%s`,
			base64.RawURLEncoding.EncodeToString(public), strings.Repeat(" ", int(padding.Load())))
	}))
	defer issuer.Close()
	fetches := make(chan error, 10)
	verifier, err := jwtauth.NewVerifier(jwtauth.Config{
		Issuers: []string{issuer.URL}, DefaultRole: "reader", OnKeyRefresh: func(_ string, err error) { fetches <- err },
	})
	if err != nil {
		t.Fatal(err)
	}
	present := func(keyID string) error {
		token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{"iss": issuer.URL, "exp": time.Now().Add(time.Hour).Unix()})
		token.Header["kid"] = keyID
		signed, _ := token.SignedString(private)
		_, err := verifier.Authenticate(t.Context(), signed)
		return err
	}
	if err := verifier.Ready(t.Context()); !errors.Is(err, jwtauth.ErrUnavailable) {
		t.Errorf("before the first fetch: %v", err)
	}
	verifier.Start(t.Context())
	if err := errors.Join(verifier.WaitForKeys(t.Context()), <-fetches); err != nil {
		t.Fatal(err)
	}

	padding.Store(1 << 20)
	if err := present("unknown"); !errors.Is(err, jwtauth.ErrUnavailable) {
		t.Fatalf("an unknown key: %v", err)
	}
	if err := <-fetches; err == nil || !strings.Contains(err.Error(), "more than") {
		t.Errorf("an oversized set: %v", err)
	}
	if err := present("good"); err != nil {
		t.Errorf("the last good set was lost: %v", err)
	}
}
