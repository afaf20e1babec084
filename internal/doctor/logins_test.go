package doctor_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestAWrongPassword(t *testing.T) {
	p := newPatient(t)
	p.env["SYNCGATE_DATABASE_URL"] = p.Cluster.URL(p.login, "not-this-one", p.Name)
	if f := p.expect("connection", fault); strings.Contains(f.Message, "not-this-one") {
		t.Errorf("the password is in %q", f.Message)
	}
	p.env["SYNCGATE_DATABASE_URL"] = p.URL(p.login) + "&pool_max_conns=3"
	p.expectHealthy()
}

func TestTheOwnerChecksTheUsualLoginFromAnEmptyDatabaseOn(t *testing.T) {
	t.Parallel()
	db := testkit.NewCluster(t).NewEmptyDatabase(t)
	p := &patient{Database: db, t: t, superuser: db.Login(testkit.Superuser), env: testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}}
	p.cure("schema", fault)
	if logins := p.examine().Logins; !slices.Equal(logins, []string{testkit.Authenticator}) {
		t.Errorf("checked %q", logins)
	}
	// From PostgreSQL 16 on, only the role that granted a membership revokes it.
	p.Exec("REVOKE authenticated FROM syncgate_authenticator")
	p.cure("role-membership", fault)
	p.spoil("ALTER ROLE syncgate_authenticator NOLOGIN")
	p.cure("login-disabled", fault)
	p.spoil("DROP OWNED BY syncgate_authenticator; DROP ROLE syncgate_authenticator")
	p.cure("login-missing", warning)

	p.spoil("ALTER ROLE app_owner SUPERUSER")
	p.expectHealthy()
}

func TestASchemaAtAnotherVersion(t *testing.T) {
	p := newPatient(t)
	p.Exec("UPDATE syncgate.schema_version SET version = version + 1")
	if f := p.expect("schema", fault); f.Command != "" {
		t.Errorf("%q cannot help a newer schema", f.Command)
	}
	p.Exec("UPDATE syncgate.schema_version SET version = version - 2")
	// Only the number is old here. The upgrade tests run this command on a schema that really is.
	if f := p.expect("schema", fault); f.Command != "syncgate migrate" {
		t.Errorf("got the command %q for an older schema", f.Command)
	}
}

func TestTheServiceLogin(t *testing.T) {
	p := newPatient(t)
	maps.Copy(p.env, p.ServiceEnv())
	p.cure("table-grant", warning)
	p.Exec("REVOKE EXECUTE ON FUNCTION syncgate.gateway() FROM " + testkit.Worker)
	p.cure("login-not-gateway", fault)
}

func TestTokenSettingsAreCheckedWhenThereAreAny(t *testing.T) {
	p := newPatient(t)
	p.env["SYNCGATE_JWT_SECRET"] = "short"
	p.expect("token-settings", fault)
	p.env["SYNCGATE_JWT_SECRET"] = testkit.Secret
	p.expectHealthy()
}

func TestKeysThatCannotBeReached(t *testing.T) {
	p := newPatient(t)
	key, _, err := ed25519.GenerateKey(nil)
	testkit.Check(t, err)
	routes := http.NewServeMux()
	routes.HandleFunc("/elsewhere", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "k", "x": %q}]}`, base64.RawURLEncoding.EncodeToString(key))
	})
	issuer := httptest.NewServer(routes)
	defer issuer.Close()
	p.env["SYNCGATE_JWT_ISSUERS"] = issuer.URL
	p.expect("keys", fault)
	p.env["SYNCGATE_JWT_JWKS_URL"] = issuer.URL + "/elsewhere"
	p.expectHealthy()
}
