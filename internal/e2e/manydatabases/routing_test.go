package manydatabases

import (
	"encoding/hex"
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestEachTokenReachesOnlyItsOwnDatabase(t *testing.T) {
	p := servePair(t)
	for _, transport := range testkit.Transports {
		here, there := p.Model(ann.In("acme"), transport), p.For(p.zeta).Model(ann.In("zeta"), transport)
		// The same subject and site id are two devices.
		there.Site = here.Site
		here.Put("notes", transport.String(), testkit.Cells{"owner": "ann", "body": "of acme"})
		there.Put("notes", transport.String(), testkit.Cells{"owner": "ann", "body": "of zeta"})
		testkit.Settle(here, there)
	}
	p.acme.Expect("SELECT body, count(*) FROM notes GROUP BY body", "of acme|4")
	p.zeta.Expect("SELECT body, count(*) FROM notes GROUP BY body", "of zeta|4")
	expectText(t, rpc(t, p.Gateway, p.URL, "SyncService/WhoAmI", ann.In("zeta").Token(), "{}"), `"database":"zeta"`)
	for line := range strings.Lines(p.Log()) {
		if strings.Contains(line, `"audit"`) && !strings.Contains(line, `"database":"acme"`) && !strings.Contains(line, `"database":"zeta"`) {
			t.Errorf("no database is named in %s", line)
		}
	}
	expectText(t, p.Log(), `"audit"`)

	here, there := watch(t, p.Model(ann.In("acme"), testkit.OverGRPC)), watch(t, p.Model(ann.In("zeta"), testkit.OverGRPC))
	p.zeta.Exec("UPDATE notes SET body = 'changed'")
	expectWake(t, there)
	p.acme.Exec("UPDATE notes SET body = 'changed'")
	expectWake(t, here)
}

func TestAnUnknownOrMissingNameIsDenied(t *testing.T) {
	t.Parallel()
	db := newNotes(t, "secret")
	file := testkit.NewDatabasesFile(t, list{"acme": db.Logins(), "42": db.Logins()})
	// A URL that is left over must not serve those who name no database.
	g := db.Serve(file.Env(), testkit.Env{"SYNCGATE_ANON_ROLE": "anon", "SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator)})
	tokens := []string{"", ann.Token()}
	for _, name := range []any{"", "other", "ACME", "acme ", "../acme", []string{"acme"}, map[string]string{"name": "acme"}, true, nil, 42.5} {
		tokens = append(tokens, ann.In(name).Token())
	}
	for _, token := range tokens {
		for _, method := range []string{"SyncService/Pull", "SyncService/WhoAmI", "DeviceService/Identify"} {
			if got := rpc(t, g, g.URL, method, token, pullAll); got != `Forbidden: {"code":"permission_denied","message":"permission denied"}` {
				t.Errorf("%s got %s", method, got)
			}
		}
	}
	expectText(t, g.Log(), `has no database \"other\"`, "names no database", "settings are ignored")
	expectText(t, pull(t, g, ann.In(42)), "secret")
}

func TestNothingThatAStockClientSendsChoosesTheDatabase(t *testing.T) {
	p := servePair(t)
	site := testkit.NewSiteID().String()
	stock := func(database, method, action, body string) string {
		header := http.Header{"Authorization": {"Bearer " + ann.In(database).Token()}, "X-Tenant": {"zeta"}}
		return fetch(p.Gateway, method, p.URL+"/v2/cloudsync/databases/zeta/"+site+"/"+action+"?tenant=zeta&database=zeta", header, body)
	}
	linkIn := func(reply string) string {
		var link struct{ URL string }
		testkit.Check(t, json.Unmarshal([]byte(strings.TrimPrefix(reply, "OK: ")), &link))
		return link.URL
	}
	download, upload := linkIn(stock("acme", http.MethodPost, "check", `{"dbVersion": 0}`)), linkIn(stock("acme", http.MethodGet, "upload", ""))
	expectText(t, fetch(p.Gateway, http.MethodGet, download, http.Header{}, ""), "OK", "of acme")
	expectText(t, fetch(p.Gateway, http.MethodPut, upload, http.Header{}, "anything"), "OK")
	p.zeta.Expect("SELECT count(*) FROM syncgate.devices", "0")

	// Even a copy of the database, which has the same transfers, does not honour them under another name.
	p.file.Save(list{"acme": p.acme.Logins(), "copy": p.acme.Cluster.Restore(t, p.acme.Dump()).Logins()})
	awaitText(t, "OK", func() string { return pull(t, p.Gateway, ann.In("copy")) })
	const unknown = "Not Found: the link is unknown or has expired\n"
	for _, name := range []string{"copy", "nowhere", ""} {
		for method, link := range map[string]string{http.MethodGet: download, http.MethodPut: upload} {
			forged := strings.Replace(link, hex.EncodeToString([]byte("acme")), hex.EncodeToString([]byte(name)), 1)
			if got := fetch(p.Gateway, method, forged, http.Header{}, "anything"); got != unknown {
				t.Errorf("%s of a link to %q got %s", method, name, got)
			}
		}
	}
	if got := stock("copy", http.MethodPost, "apply", `{"url": "`+upload+`"}`); got != unknown {
		t.Errorf("applying another database's upload got %s", got)
	}
}

func TestWorkersFollowTheSameRule(t *testing.T) {
	t.Parallel()
	acme, zeta := newNotes(t, "of acme"), newNotes(t, "of zeta")
	databases := list{"closed": acme.Logins()}
	for name, db := range map[string]*testkit.Database{"acme": acme, "zeta": zeta} {
		databases[name] = db.Logins()
		databases[name]["service_url"] = db.ServiceEnv()["SYNCGATE_SERVICE_DATABASE_URL"]
		db.Exec("GRANT ALL ON notes TO service_role")
	}
	delete(databases["zeta"], "owner_url")
	key := func(name string) string { return "a-secret-for-the-key-of-" + name }
	g := acme.Serve(acme.ServiceEnv(), testkit.NewDatabasesFile(t, databases).Env(), testkit.Env{
		"SYNCGATE_SERVICE_JWT": "true", "SYNCGATE_OWNER_DATABASE_URL": acme.URL(testkit.Owner),
		"SYNCGATE_SERVICE_KEYS": "acme/job:admin:" + key("acme") + ",zeta/job:admin:" + key("zeta") + ",job:admin:" + key("none"),
	})
	call := func(method, token, body string) string { return rpc(t, g, g.ServiceURL, method, token, body) }
	worker := testkit.User{Subject: "job", Claims: map[string]any{"scope": "service"}}

	expectText(t, call("SyncService/Pull", key("acme"), pullAll), "of acme")
	expectText(t, call("SyncService/Pull", key("zeta"), pullAll), "of zeta")
	expectText(t, call("SyncService/Pull", worker.In("zeta").Token(), pullAll), "of zeta")
	for _, token := range []string{key("none"), worker.Token(), worker.In("other").Token(), worker.In("closed").Token()} {
		expectText(t, call("AdminService/ListDevices", token, "{}"), "permission_denied")
	}
	if devices := call("AdminService/ListDevices", key("acme"), "{}"); strings.Count(devices, "subject") != 1 {
		t.Errorf("acme has one device, and lists %s", devices)
	}
	expectText(t, call("AdminService/DisableTable", key("zeta"), `{"table": "notes"}`), "failed_precondition", "owner_url")
	expectText(t, call("AdminService/DisableTable", key("acme"), `{"table": "notes"}`), "OK")
	expectText(t, zeta.Run("tables", "list"), "notes")
	expectText(t, acme.Run("tables", "list"), "No table")
	expectText(t, g.Log(), `"action":"DisableTable","database":"acme"`, "has no service_url")
}

func TestTheFileIsReadAgainAndABadOneChangesNothing(t *testing.T) {
	p := servePair(t, withMetrics)
	kept, dropped := watch(t, p.Model(ann.In("acme"), testkit.OverGRPC)), watch(t, p.Model(ann.In("zeta"), testkit.OverGRPC))

	testkit.Check(t, os.WriteFile(p.file.Path, []byte(`{"acme": {"url": "postgres://user:hunter2@`), 0o600))
	awaitText(t, "the last good list is in use", p.Log)
	expectText(t, metrics(p.Gateway), "syncgate_databases_file_stale 1")
	expectText(t, pull(t, p.Gateway, ann.In("zeta")), "of zeta")

	// Kubernetes changes a secret by pointing a link at another file.
	next := testkit.NewDatabasesFile(t, list{"acme": p.acme.Logins(), "renamed": p.zeta.Logins()})
	testkit.Check(t, os.Remove(p.file.Path))
	testkit.Check(t, os.Symlink(next.Path, p.file.Path))
	expectEnd(t, dropped, connect.CodeUnavailable)
	expectText(t, pull(t, p.Gateway, ann.In("zeta")), "permission_denied")
	expectText(t, pull(t, p.Gateway, ann.In("renamed")), "of zeta")
	expectText(t, metrics(p.Gateway), "syncgate_databases_file_stale 0", "syncgate_databases 2")
	p.acme.Exec("UPDATE notes SET body = 'changed'")
	expectWake(t, kept)
	if strings.Contains(p.Log(), "hunter2") {
		t.Errorf("the log has a password: %s", p.Log())
	}
}

func TestRateIsLimitedInEachDatabase(t *testing.T) {
	p := servePair(t, testkit.Env{"SYNCGATE_MAX_REQUESTS_PER_SECOND": "1"})
	awaitText(t, "resource_exhausted", func() string { return pull(t, p.Gateway, ann.In("acme")) })
	expectText(t, pull(t, p.Gateway, ann.In("zeta")), "of zeta")
}
