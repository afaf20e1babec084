package identity

import (
	"crypto/x509"
	"encoding/pem"
	"maps"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// run returns what the program printed, and its exit status. A gateway that starts after all is killed, which gives -1.
func run(t *testing.T, env testkit.Env, args ...string) (output string, status int) {
	t.Helper()
	cmd := testkit.Command(t, env, args...)
	defer time.AfterFunc(20*time.Second, func() { _ = cmd.Cancel() }).Stop()
	printed, _ := cmd.CombinedOutput()
	return string(printed), cmd.ProcessState.ExitCode()
}

func TestServeRefusesToStartAndSaysWhy(t *testing.T) {
	t.Parallel()
	db, provider := testkit.NewDatabase(t), newIssuer(t)
	private := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(newES256("").key))})
	for _, c := range []struct {
		settings settings
		cause    string
	}{
		{settings{"JWT_SECRET": ""}, "JWT_ISSUERS"},
		{settings{"JWT_SECRET": "one byte short of the minimum.."}, "32"},
		{settings{"JWT_SECRET_IS_BASE64": "true"}, "base64"},
		{settings{"JWT_PUBLIC_KEY": "not PEM"}, "JWT_PUBLIC_KEY"},
		{settings{"JWT_PUBLIC_KEY": string(private)}, "private"},
		{settings{"JWT_JWKS_URL": provider.URL}, "JWKS_URL"},
		{settings{"JWT_JWKS_URL": provider.URL, "JWT_ISSUERS": provider.URL + "/a," + provider.URL + "/b"}, "JWKS_URL"},
		{settings{"ALLOWED_ROLES": "web-user"}, "web-user"},
		{settings{"JWT_ROLE_CLAIM": ".roles["}, "JWT_ROLE_CLAIM"},
		{settings{"SERVICE_KEYS": "job:root:" + testkit.ServiceKey("")}, "tier"},
		{settings{"SERVICE_KEYS": testkit.ServiceKey("")}, "name:tier:secret"},
		{settings{"SERVICE_DATABASE_URL": ""}, "SERVICE_DATABASE_URL"},
	} {
		env := db.ServiceEnv()
		maps.Copy(env, settings{"DATABASE_URL": db.URL(testkit.Authenticator), "LISTEN": "127.0.0.1:0", "JWT_SECRET": testkit.Secret}.env())
		maps.Copy(env, c.settings.env())
		output, status := run(t, env, "serve")
		expectEqual(t, "the exit status after: "+output, status, 1)
		expectParts(t, output, c.cause)
		expectNone(t, output, testkit.Secret, testkit.ServiceKey(""), "one byte short")
	}
}

func TestWhoamiExplainsAToken(t *testing.T) {
	t.Parallel()
	provider := newIssuer(t)
	s := provider.publish(wellKnownKeys, "current")
	env := settings{"JWT_ISSUERS": provider.URL}.env()
	for _, c := range []struct {
		token  string
		status int
		parts  []string
	}{
		{s.token(nil), 0, []string{"alice", "authenticated"}},
		{s.token(object{"exp": 1}), 1, []string{"expired"}},
		{s.token(object{"iss": "elsewhere"}), 1, []string{"elsewhere", provider.URL}},
		{s.withKid("retired").token(nil), 1, []string{"retired"}},
		{s.token(object{"role": "editor"}), 1, []string{"editor"}},
	} {
		output, status := run(t, env, "whoami", c.token)
		expectEqual(t, "the exit status after: "+output, status, c.status)
		expectParts(t, output, c.parts...)
	}
}
