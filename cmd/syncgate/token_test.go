package main_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/jwtauth"
)

func TestTokenSignsWhatAGatewayWithTheSameSettingsAccepts(t *testing.T) {
	env := testkit.Env{"SYNCGATE_JWT_SECRET_FILE": writeFile(t, "secret", testkit.Secret+"\n"), "SYNCGATE_JWT_AUDIENCES": "app"}
	verifier, err := jwtauth.NewVerifier(jwtauth.Config{
		Secret: []byte(testkit.Secret), Audiences: []string{"app"}, AllowedRoles: []string{"authenticated", "editor"},
	})
	testkit.Check(t, err)
	signAndVerify := func(flags string) (jwtauth.Identity, error) {
		return verifier.Authenticate(t.Context(), strings.TrimSpace(succeed(t, env, strings.Fields("token "+flags)...).stdout))
	}

	alice, err := signAndVerify("--sub alice --claim email=a@example.com --claim teams=[1,2] --claim id=9007199254740993")
	testkit.Check(t, err)
	expectText(t, alice.Claims,
		`"sub":"alice"`, `"role":"authenticated"`, `"email":"a@example.com"`, `"teams":[1,2]`, `"id":9007199254740993`)

	if editor, err := signAndVerify("--role editor"); err != nil || editor.Role != "editor" {
		t.Errorf("--role editor gave %+v, %v", editor, err)
	}
	if _, err := signAndVerify("--ttl -1m"); !errors.Is(err, jwtauth.ErrExpiredToken) {
		t.Errorf("--ttl -1m gave %v; want an expired token", err)
	}
}
