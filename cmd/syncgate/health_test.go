package main_test

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// tlsSettings borrows the certificate of the standard library's test server, which no system trusts.
func tlsSettings(t *testing.T) testkit.Env {
	t.Helper()
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	certificate := lender.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	testkit.Check(t, err)
	save := func(kind string, der []byte) string {
		return writeFile(t, "tls.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return testkit.Env{"SYNCGATE_TLS_CERT_FILE": save("CERTIFICATE", certificate.Certificate[0]), "SYNCGATE_TLS_KEY_FILE": save("PRIVATE KEY", key)}
}

func TestHealthFollowsTheGatewayWithAndWithoutTLS(t *testing.T) {
	t.Parallel()
	for _, env := range []testkit.Env{{}, tlsSettings(t)} {
		db := testkit.NewDatabase(t)
		g := db.ServeProgram(env)
		env["SYNCGATE_LISTEN"] = strings.TrimPrefix(g.URL, "http://127.0.0.1")
		expectText(t, succeed(t, env, "health").stdout, "ok")

		db.Exec("DROP SCHEMA syncgate CASCADE")
		fail(t, env, "503", "health")
		succeed(t, env, "health", "--live")
		g.Stop()
		fail(t, env, "refused", "health", "--live")
	}
}

func TestServeWarnsOfAMistypedSetting(t *testing.T) {
	fail(t, testkit.Env{"SYNCGATE_DATABASE_ULR": "x"}, `"WARN","msg":"SYNCGATE_DATABASE_ULR is not a setting`, "serve")
}

func TestTheProgramDescribesItself(t *testing.T) {
	expectText(t, succeed(t, nil, "--version").stdout, "syncgate version ")
	expectText(t, succeed(t, nil, "completion", "bash").stdout, "__start_syncgate")
	expectText(t, succeed(t, nil, "__complete", "tables", "en").stdout, "enable")
	for _, command := range []string{"", "serve", "doctor", "health", "tables disable", "tables list"} {
		expectText(t, succeed(t, nil, strings.Fields(command+" --help")...).stdout, "Examples:")
	}
}
