package identity

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	ok          = http.StatusOK
	invalid     = http.StatusUnauthorized
	denied      = http.StatusForbidden
	unavailable = http.StatusServiceUnavailable
)

// object is JSON: claims, a token's header, a key or a request.
type object = map[string]any

// settings are named without their prefix.
type settings map[string]string

func (s settings) env() testkit.Env {
	env := testkit.Env{}
	for name, value := range s {
		env["SYNCGATE_"+name] = value
	}
	return env
}

// newNotes returns a database that syncs the table notes.
func newNotes(t *testing.T) *testkit.Database {
	t.Helper()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	return db
}

// newRole returns a role that the gateway's login can enter. The test must not be parallel: see testkit.Cluster.NewLogin.
func newRole(t *testing.T, db *testkit.Database) string {
	t.Helper()
	return db.Cluster.NewLogin(t, "ROLE "+testkit.Authenticator)
}

func serveWithWorkers(db *testkit.Database, s settings) *testkit.Gateway {
	service := db.ServiceEnv()
	db.Exec("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO service_role")
	return db.Serve(service, s.env())
}

// changed returns a copy of base with these changes. A nil value removes its name.
func changed(base, changes object) object {
	result := maps.Clone(base)
	maps.Copy(result, changes)
	maps.DeleteFunc(result, func(_ string, value any) bool { return value == nil })
	return result
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

// signer makes tokens for Alice that are valid unless changed.
type signer struct {
	method jwt.SigningMethod
	key    any
	kid    string
	iss    any
}

var hs256 = signer{method: jwt.SigningMethodHS256, key: []byte(testkit.Secret)}

func (s signer) token(changes object) string {
	claims := changed(object{"sub": "alice", "role": "authenticated", "exp": in(time.Hour), "iss": s.iss}, changes)
	token := jwt.NewWithClaims(s.method, jwt.MapClaims(claims))
	if s.kid != "" {
		token.Header["kid"] = s.kid
	}
	return must(token.SignedString(s.key))
}

func (s signer) withKid(kid string) signer {
	s.kid = kid
	return s
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func saved(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "saved")
	testkit.Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// reply has status 0 if the request got no answer.
type reply struct {
	status int
	body   string
}

// Without keep-alive no spare connection is left to delay a gateway's shutdown.
var client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}

func send(method, url, bearer, body string, headers ...string) reply {
	request := must(http.NewRequest(method, url, strings.NewReader(body))) //nolint:noctx // The client has a timeout.
	request.Header.Set("Content-Type", "application/json")
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := client.Do(request)
	if err != nil {
		return reply{body: err.Error()}
	}
	defer response.Body.Close()
	return reply{response.StatusCode, string(must(io.ReadAll(response.Body)))}
}

// call makes an RPC such as "SyncService/Pull".
func call(url, rpc, bearer string, request object, headers ...string) reply {
	return send(http.MethodPost, url+"/syncgate.v1."+rpc, bearer, string(must(json.Marshal(changed(object{}, request)))), headers...)
}

func whoAmI(url, bearer string) reply { return call(url, "SyncService/WhoAmI", bearer, nil) }

func readiness(url string) reply { return send(http.MethodGet, url+"/readyz", "", "") }

var siteID = base64.StdEncoding.EncodeToString([]byte("a device of ours"))

var pullAll = object{"siteId": siteID, "decoded": true}

func pushNote(id, owner, body string) object {
	values := object{"owner": object{"text": owner}, "body": object{"text": body}}
	return object{"siteId": siteID, "changes": []object{{"table": "notes", "key": []object{{"text": id}}, "values": values}}}
}

// expect checks the status, and that the body has each of parts.
func (r reply) expect(t *testing.T, status int, parts ...string) {
	t.Helper()
	if r.status != status {
		t.Errorf("got %d %s, want %d", r.status, r.body, status)
		return
	}
	expectParts(t, r.body, parts...)
}

// expectRole checks a reply to WhoAmI. No role stands for a refusal with 403.
func (r reply) expectRole(t *testing.T, role string) {
	t.Helper()
	if role == "" {
		r.expect(t, denied)
		return
	}
	var who struct{ Role string }
	if err := json.Unmarshal([]byte(r.body), &who); err != nil || r.status != ok || who.Role != role {
		t.Errorf("got %d %s, want the role %s", r.status, r.body, role)
	}
}

func expectParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from: %s", part, text)
		}
	}
}

func expectNone(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q must not be in: %s", part, text)
		}
	}
}

func expectEqual(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// stock makes one of the stock client's requests: status, upload or check.
func stock(url, action, bearer string) reply {
	url += "/v2/cloudsync/databases/app/" + strings.Repeat("ab", 16) + "/" + action
	if action == "check" {
		return send(http.MethodPost, url, bearer, `{"dbVersion":0, "seq":0}`)
	}
	return send(http.MethodGet, url, bearer, "")
}
