package identity

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestAnonymousUserAndWorkerEachReadTheirShare(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec(`
		CREATE POLICY published ON notes FOR SELECT USING (owner IS NULL);
		GRANT SELECT ON notes TO anon;
		INSERT INTO notes VALUES ('for-all', NULL, ''), ('for-alice', 'alice', ''), ('for-bob', 'bob', '')`)
	g := serveWithWorkers(db, settings{"ANON_ROLE": "anon"})

	anonymous := call(g.URL, "SyncService/Pull", "", pullAll)
	anonymous.expect(t, ok, "for-all")
	expectNone(t, anonymous.body, "for-alice", "for-bob")
	alice := call(g.URL, "SyncService/Pull", hs256.token(nil), pullAll)
	alice.expect(t, ok, "for-all", "for-alice")
	expectNone(t, alice.body, "for-bob")
	call(g.ServiceURL, "SyncService/Pull", testkit.ServiceKey("sql-read"), pullAll).expect(t, ok, "for-all", "for-alice", "for-bob")

	restore := pushNote("for-bob", "bob", "restored")
	call(g.URL, "SyncService/Push", hs256.token(nil), restore).expect(t, ok, "REASON_DENIED")
	call(g.ServiceURL, "SyncService/Push", testkit.ServiceKey("sql-write"), restore).expect(t, ok)
	db.Expect("SELECT id FROM notes WHERE body = 'restored'", "for-bob")
}

func TestWhoGetsInAtEachListener(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	key, serviceToken := testkit.ServiceKey("admin"), hs256.token(object{"scope": "service"})
	for _, acceptsJWT := range []string{"false", "true"} {
		g := serveWithWorkers(db, settings{"SERVICE_JWT": acceptsJWT, "ANON_ROLE": "anon", "ALLOWED_ROLES": "authenticated,service_role"})
		whoAmI(g.ServiceURL, key).expectRole(t, "service_role")
		for _, bearer := range []string{
			"", key + "x", key[:len(key)-1], "admin-job", hs256.token(nil), hs256.token(object{"role": "service_role"}),
			newES256("").token(object{"scope": "service"}), hs256.token(object{"scope": "service", "exp": 1}),
		} {
			whoAmI(g.ServiceURL, bearer).expect(t, invalid)
		}
		if acceptsJWT == "true" {
			whoAmI(g.ServiceURL, serviceToken).expectRole(t, "service_role")
		} else {
			whoAmI(g.ServiceURL, serviceToken).expect(t, invalid)
		}

		whoAmI(g.URL, hs256.token(nil)).expect(t, ok)
		whoAmI(g.URL, key).expect(t, invalid)
		whoAmI(g.URL, serviceToken).expect(t, denied)
		whoAmI(g.URL, hs256.token(object{"scope": "openid service"})).expect(t, denied)
		whoAmI(g.URL, hs256.token(object{"role": "service_role"})).expect(t, denied)
		call(g.URL, "AdminService/ListDevices", key, nil).expect(t, 404)
	}
}

func TestAServiceTokenHasTheTiersItLists(t *testing.T) {
	t.Parallel()
	g := serveWithWorkers(newNotes(t), settings{"SERVICE_JWT": "true", "TIERS_CLAIM": "tiers"})
	for tier, want := range map[string]int{"sql-write": denied, "sql-admin": ok} {
		token := hs256.token(object{"scope": "service", "role": nil, "tiers": []string{tier}})
		call(g.ServiceURL, "AdminService/ListDevices", token, nil).expect(t, want)
	}
}

func TestEachServiceCallNeedsItsTier(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec("CREATE TABLE lists (id text PRIMARY KEY)")
	g := serveWithWorkers(db, settings{"OWNER_DATABASE_URL": db.URL(testkit.Owner)})
	// needs shows that each lower tier is refused, and returns what the given tier gets.
	needs := func(tier, rpc string, request object, parts ...string) string {
		t.Helper()
		for _, lower := range testkit.Tiers[:slices.Index(testkit.Tiers, tier)] {
			call(g.ServiceURL, rpc, testkit.ServiceKey(lower), request).expect(t, denied)
		}
		got := call(g.ServiceURL, rpc, testkit.ServiceKey(tier), request)
		got.expect(t, ok, parts...)
		return got.body
	}
	needs("sql-read", "SyncService/ListTables", nil, "notes")
	needs("sql-read", "SyncService/Sync", pullAll)
	needs("sql-write", "SyncService/Sync", pushNote("n1", "bob", ""), "appliedRows")
	needs("sql-write", "SyncService/Push", pushNote("n2", "bob", ""), "appliedRows")
	call(g.ServiceURL, "AdminService/Unassigned", testkit.ServiceKey("sql-admin"), nil).expect(t, denied)
	call(g.ServiceURL, "AdminService/Unassigned", testkit.ServiceKey("admin"), nil).expect(t, 404)

	needs("sql-admin", "AdminService/EnableTable", object{"table": "lists"}, "warnings")
	needs("sql-admin", "AdminService/ListEnabledTables", nil, "lists", "notes")
	needs("admin", "AdminService/DisableTable", object{"table": "lists"})
	expectNone(t, needs("sql-admin", "AdminService/ListEnabledTables", nil, "notes"), "lists")

	call(g.URL, "SyncService/Push", hs256.token(nil), pushNote("n3", "bob", "not hers")).expect(t, ok, "REASON_DENIED")
	var found struct {
		Devices    []struct{ ID string }
		Rejections []struct{ Rejection struct{ ID string } }
	}
	for _, rpc := range []string{"AdminService/ListDevices", "AdminService/ListKeptRejections"} {
		testkit.Check(t, json.Unmarshal([]byte(needs("sql-admin", rpc, object{"subject": "alice"}, "alice")), &found))
	}
	if len(found.Devices) != 1 || len(found.Rejections) != 1 {
		t.Fatalf("want Alice's device and its refused row, got %+v", found)
	}
	misspelt := object{"id": found.Devices[0].ID, "keepIfWating": true}
	call(g.ServiceURL, "AdminService/ForgetDevice", testkit.ServiceKey("admin"), misspelt).expect(t, 400, "invalid_argument", "keepIfWating")
	ifSettled := object{"id": found.Devices[0].ID, "keepIfWaiting": true}
	call(g.ServiceURL, "AdminService/ForgetDevice", testkit.ServiceKey("admin"), ifSettled).expect(t, 400, "failed_precondition", "waiting rows (1)")
	needs("admin", "AdminService/DropRejections", object{"ids": []string{found.Rejections[0].Rejection.ID}}, "dropped")
	expectNone(t, needs("sql-admin", "AdminService/ListKeptRejections", nil), "alice")
	needs("admin", "AdminService/ForgetDevice", ifSettled)
	expectNone(t, needs("sql-admin", "AdminService/ListDevices", nil), "alice")

	// Without that field, waiting rows do not keep a device.
	call(g.URL, "SyncService/Push", hs256.token(nil), pushNote("n3", "bob", "not hers")).expect(t, ok, "REASON_DENIED")
	testkit.Check(t, json.Unmarshal([]byte(needs("sql-admin", "AdminService/ListDevices", object{"subject": "alice"})), &found))
	needs("admin", "AdminService/ForgetDevice", object{"id": found.Devices[0].ID})
	expectNone(t, needs("sql-admin", "AdminService/ListDevices", nil), "alice")
}

func TestReadinessCoversBothListeners(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	g := serveWithWorkers(db, nil)
	readiness(g.URL).expect(t, ok)
	readiness(g.ServiceURL).expect(t, ok)

	db.Exec("GRANT CONNECT ON DATABASE " + db.Name + " TO " + testkit.Authenticator + "; REVOKE CONNECT ON DATABASE " + db.Name + " FROM PUBLIC")
	db.Login(testkit.Superuser).Exec(
		"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = $1 AND usename = $2", db.Name, testkit.Worker)
	readiness(g.URL).expect(t, unavailable)
	readiness(g.ServiceURL).expect(t, unavailable)
	// Users have a pool and a login of their own.
	whoAmI(g.URL, hs256.token(nil)).expect(t, ok)
}
