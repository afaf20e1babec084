package operating

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/grpcreflect"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/settings"
)

func TestMetricsCountRequestsRowsAndStreams(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_METRICS_LISTEN": "127.0.0.1:0"})
	testkit.Check(t, push(t, g, alice, "n1", "a", ""))
	testkit.Check(t, push(t, g, alice, "n2", "b", ""))
	testkit.Check(t, watch(t, g, alice))
	_ = push(t, g, testkit.Anonymous, "n3", "a", "")
	url := regexp.MustCompile(`http://[\d.:]+/metrics`).FindString(g.Log())
	for _, line := range []string{
		`syncgate_requests_total{action="Push",code="ok",listener="public"} 2`,
		`syncgate_requests_total{action="Push",code="unauthenticated",listener="public"} 1`,
		`syncgate_rows_pushed_total{listener="public",outcome="applied"} 1`,
		`syncgate_rows_rejected_total{listener="public",reason="denied"} 1`,
		`syncgate_streams{listener="public"} 1`,
		`syncgate_pool_connections_max{listener="public"} 16`,
	} {
		testkit.Eventually(t, "the metrics have "+line, func() bool {
			_, text := call(t, http.DefaultClient, "GET", url, "")
			return strings.Contains(text, line)
		})
	}
	if response, _ := call(t, http.DefaultClient, "GET", g.URL+"/metrics", ""); response.StatusCode != http.StatusNotFound {
		t.Fatalf("the public listener answers /metrics with %d", response.StatusCode)
	}
}

func TestRequestIDIsReturnedAndLogged(t *testing.T) {
	g := serve(t, nil)
	for sent, kept := range map[string]bool{"from-the-proxy": true, "has spaces": false, "": false} {
		response, _ := call(t, http.DefaultClient, "POST", g.URL+"/syncgate.v1.SyncService/Pull", "{}", "X-Request-Id", sent)
		id := response.Header.Get("X-Request-Id")
		if id == "" || (id == sent) != kept {
			t.Fatalf("sent the id %q and got %q", sent, id)
		}
		testkit.Eventually(t, "the log has the id", func() bool { return strings.Contains(g.Log(), `"request_id":"`+id+`"`) })
	}
}

func TestTracesAreSentWhenTheStandardVariableIsSet(t *testing.T) {
	t.Parallel()
	var received atomic.Value
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		received.Store(r.URL.Path + " " + r.Header.Get("api-key") + " " + string(body))
	}))
	defer collector.Close()
	program := notes(t).ServeProgram(testkit.Env{
		"OTEL_EXPORTER_OTLP_ENDPOINT": collector.URL, "OTEL_BSP_SCHEDULE_DELAY": "60000",
		"OTEL_RESOURCE_ATTRIBUTES": "team=sync-team,", "OTEL_EXPORTER_OTLP_HEADERS": "api-key=k1, ", "OTEL_TRACES_EXPORTER": "otlp,",
	})
	testkit.Check(t, push(t, program.Gateway, alice, "n1", "a", "private words"))
	program.Stop()
	got, _ := received.Load().(string)
	if !strings.HasPrefix(got, "/v1/traces ") || !strings.Contains(got, "Push") || !strings.Contains(got, "transaction") || strings.Contains(got, "private") {
		t.Fatalf("the collector got %q", got)
	}
	// The lists have a comma at their end.
	if !strings.HasPrefix(got, "/v1/traces k1 ") || !strings.Contains(got, "sync-team") || strings.Contains(program.Log(), "missing") {
		t.Errorf("the collector got %q, and the log is %s", got, program.Log())
	}
}

func TestGRPCHealthFollowsReadinessAndReflectionListsTheService(t *testing.T) {
	g := serve(t, nil)
	health := func() string {
		_, text := call(t, http.DefaultClient, "POST", g.URL+"/grpc.health.v1.Health/Check", "{}", "Content-Type", "application/json")
		return text
	}
	if got := health(); !strings.Contains(got, "SERVING") || strings.Contains(got, "NOT_") {
		t.Fatalf("got %s", got)
	}
	g.DB.Exec("UPDATE syncgate.schema_version SET version = version + 1")
	if got := health(); !strings.Contains(got, "NOT_SERVING") {
		t.Fatalf("with a newer database, got %s", got)
	}

	var h2c http.Protocols
	h2c.SetUnencryptedHTTP2(true)
	transport := &http.Transport{Protocols: &h2c}
	defer transport.CloseIdleConnections()
	stream := grpcreflect.NewClient(&http.Client{Transport: transport}, g.URL).NewStream(t.Context())
	defer func() { _, _ = stream.Close() }()
	names, err := stream.ListServices()
	if err != nil || len(names) != 2 || names[0] != "syncgate.v1.SyncService" {
		t.Fatalf("got the services %v, %v", names, err)
	}
}

func TestCORSAdmitsOnlyTheListedOrigins(t *testing.T) {
	g := serve(t, testkit.Env{"SYNCGATE_CORS_ORIGINS": "https://app.example.com"})
	for origin, want := range map[string]string{"https://app.example.com": "https://app.example.com", "https://other.example.com": ""} {
		response, _ := call(t, http.DefaultClient, "OPTIONS", g.URL+"/v2/cloudsync/uploads/x", "",
			"Origin", origin, "Access-Control-Request-Method", "PUT", "Access-Control-Request-Headers", "authorization")
		if got := response.Header.Get("Access-Control-Allow-Origin"); got != want {
			t.Errorf("%s is answered with %q", origin, got)
		}
	}
}

func TestTLSServesHTTP2AndLinksUseIt(t *testing.T) {
	// httptest has a certificate for loopback, and a client that trusts it.
	lender := httptest.NewUnstartedServer(nil)
	lender.EnableHTTP2 = true
	lender.StartTLS()
	defer lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	testkit.Check(t, err)
	// The files are as Windows saves them.
	save := func(as encoding.Encoding, kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		content, err := as.NewEncoder().Bytes(bytes.ReplaceAll(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), []byte("\n"), []byte("\r\n")))
		testkit.Check(t, errors.Join(err, os.WriteFile(path, content, 0o600)))
		return path
	}
	g := serve(t, testkit.Env{
		"SYNCGATE_TLS_CERT_FILE": save(unicode.UTF8BOM, "CERTIFICATE", lender.Certificate().Raw),
		"SYNCGATE_TLS_KEY_FILE":  save(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "PRIVATE KEY", key),
	})
	url := g.URL + "/v2/cloudsync/databases/app/" + testkit.NewSiteID().String() + "/upload"
	response, link := call(t, lender.Client(), "GET", url, "", "Authorization", "Bearer "+alice.Token())
	if response.ProtoMajor != 2 || !strings.HasPrefix(link, `{"url":"https://`) {
		t.Fatalf("got %s over HTTP/%d", link, response.ProtoMajor)
	}
}

func TestBadOrUnknownSettingNamesItself(t *testing.T) {
	for name, value := range map[string]string{
		"SYNCGATE_MAX_STREAMS": "0", "SYNCGATE_LOCK_TIMEOUT": "30", "SYNCGATE_CORS_ORIGINS": "app.example.com", "SYNCGATE_TLS_KEY_FILE": "key.pem",
		"SYNCGATE_TRUSTED_PROXIES": "10.0.0.0/33", "SYNCGATE_SHUTDOWN_DELAY": "-1s", "SYNCGATE_PREPARED_STATEMENTS": "no", "SYNCGATE_DATABASE_CLAIM": "tenant",
		"SYNCGATE_SERVICE_KEYS": "acme/job:admin:a-secret-of-16-bytes", "SYNCGATE_JWT_SECRET_FILE": "/dev/zero",
	} {
		if _, err := settings.Load(map[string]string{name: value}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s=%s gives %v", name, value, err)
		}
	}
	warnings := settings.Unknown(map[string]string{"SYNCGATE_JWT_SECERT": "", "SYNCGATE_JWT_SECRET_FILE": "", "SYNCGATE_APP_SETTINGS_X": "", "HOME": ""})
	if len(warnings) != 1 || !strings.HasSuffix(warnings[0], "did you mean SYNCGATE_JWT_SECRET?") {
		t.Errorf("got the warnings %q", warnings)
	}
}
