package main_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestWhoamiExplainsAToken(t *testing.T) {
	const key = "a-workers-secret-key"
	env := testkit.Env{
		"SYNCGATE_JWT_SECRET": testkit.Secret, "SYNCGATE_JWT_AUDIENCES": "app",
		"SYNCGATE_JWT_ROLE_CLAIM": ".realm_access.roles[0]", "SYNCGATE_TIERS_CLAIM": "tiers",
		"SYNCGATE_SERVICE_LISTEN": "127.0.0.1:0", "SYNCGATE_SERVICE_DATABASE_URL": "unused", "SYNCGATE_SERVICE_KEYS": "backup:sql-read:" + key,
	}
	token := func(flags string) string { return succeed(t, env, strings.Fields("token "+flags)...).stdout }

	piped := testkit.Command(t, env, "whoami", "--json")
	piped.Stdin = strings.NewReader("Authorization: Bearer " + token(`--sub alice --claim tiers=["sql-write","sql-read"]`))
	out, err := piped.Output()
	testkit.Check(t, err)
	expectText(t, string(out), `"accepted":true`, `"role":"authenticated"`, `"subject":"alice"`, `"tier":"sql-write"`)
	expectText(t, succeed(t, env, "whoami", token("--sub bob")).stdout, "bob", "lists no tier")
	expectText(t, succeed(t, env, "whoami", key).stdout, "#key:backup", "service_role", "sql-read")

	for flags, cause := range map[string]string{
		"--ttl -1h":             "expired: its exp is",
		"--claim aud=other":     `its aud is other, and the allowed audiences are ["app"]`,
		"--role editor":         `permission_denied: permission denied: the role "editor"`,
		"--role=":               "(.realm_access.roles[0]) is missing",
		"--claim scope=service": "belongs to the service listener",
	} {
		fail(t, env, cause, "whoami", token(flags))
	}
	fail(t, env, "a token is required", "whoami", "")
}

func TestWhoamiShowsATierOnlyIfThereAreTiersAndEscapesClaims(t *testing.T) {
	env := testkit.Env{"SYNCGATE_JWT_SECRET": testkit.Secret}
	const hostile = "a\x1b[2J\nrole      admin\u009b\u202e\x7f"
	token := testkit.User{Subject: hostile, Role: "authenticated", Claims: map[string]any{"name": hostile}}.Token()
	text, asJSON := succeed(t, env, "whoami", token).stdout, succeed(t, env, "whoami", "--json", token).stdout
	refusal := run(t, testkit.Env{"SYNCGATE_JWT_SECRET": testkit.Secret, "SYNCGATE_JWT_AUDIENCES": "app"},
		"whoami", testkit.User{Subject: "a", Claims: map[string]any{"aud": hostile}}.Token()).stderr
	for _, output := range []string{text, asJSON, refusal} {
		if strings.ContainsAny(output, "\x1b\u009b\u202e\x7f") || strings.Contains(output, "\nrole      admin") || strings.Contains(output, "tier") {
			t.Errorf("got %q", output)
		}
	}
	expectText(t, text+refusal, `subject   a\x1b[2J\nrole`, `its aud is a\x1b`)
	var verdict struct{ Subject string }
	if err := json.Unmarshal([]byte(asJSON), &verdict); err != nil || verdict.Subject != hostile {
		t.Errorf("the JSON has the subject %q: %v", verdict.Subject, err)
	}
}
