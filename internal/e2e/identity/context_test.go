package identity

import (
	"encoding/json"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// recorder keeps what the pre-request function saw in the latest transaction.
const recorder = `
	CREATE TABLE seen (name text PRIMARY KEY, value text);
	GRANT ALL ON seen TO anon, authenticated;
	CREATE FUNCTION record() RETURNS void LANGUAGE sql BEGIN ATOMIC
		DELETE FROM seen;
		INSERT INTO seen VALUES ('current_user', current_user);
		INSERT INTO seen SELECT name, coalesce(current_setting(name, true), 'unset') FROM unnest(ARRAY[
			'request.jwt.claims', 'request.user_id', 'request.project_id', 'request.role', 'request.method', 'request.path',
			'request.headers', 'request.cookies', 'app.settings.region', 'request.jwt.claim.sub', 'request.jwt.claim.big']) AS name;
	END`

func TestWhatSQLSees(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec(recorder)
	base := settings{
		"PRE_REQUEST": "public.record", "ANON_ROLE": "anon", "APP_SETTINGS_REGION": "north",
		"DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=1",
	}
	g := db.Serve(base.env(), settings{"LEGACY_CLAIM_SETTINGS": "true"}.env())
	push := func(url, token string, headers ...string) {
		t.Helper()
		call(url, "SyncService/Push", token, pushNote("n1", "alice", ""), headers...).expect(t, ok)
	}
	sees := func(want map[string]string) {
		t.Helper()
		for name, value := range want {
			expectEqual(t, name, db.Query("SELECT value FROM seen WHERE name = $1", name)[0][0].Data(), value)
		}
	}

	rich := hs256.token(object{
		"userId": "u7", "projectId": "p1", "big": 3458764526536546760, "price": json.Number("12345678901234567890.10"),
		"https://example.com/team": "o'brien", "9 lives": true,
	})
	push(g.URL, rich, "X-App-Version", "3", "Cookie", "theme=dark; lang=en")
	sees(map[string]string{
		"current_user": "authenticated", "request.role": "authenticated", "request.user_id": "u7", "request.project_id": "p1",
		"request.method": "POST", "request.path": "/syncgate.v1.SyncService/Push", "app.settings.region": "north",
		"request.jwt.claim.sub": "alice", "request.jwt.claim.big": "3458764526536546760",
	})
	db.Expect(`SELECT j->>'big', j->>'price', j->>'https://example.com/team' FROM seen, LATERAL (SELECT value::jsonb AS j) AS parsed
		WHERE name = 'request.jwt.claims'`, "3458764526536546760|12345678901234567890.10|o'brien")
	db.Expect("SELECT value::jsonb->>'x-app-version' FROM seen WHERE name = 'request.headers' AND value NOT ILIKE '%authorization%'", "3")
	db.Expect("SELECT value::jsonb FROM seen WHERE name = 'request.cookies'", `{"lang": "en", "theme": "dark"}`)

	push(g.URL, "")
	sees(map[string]string{
		"current_user": "anon", "request.role": "anon", "request.user_id": "", "request.project_id": "",
		"request.jwt.claim.sub": "", "request.jwt.claim.big": "",
	})
	db.Expect("SELECT value::jsonb FROM seen WHERE name = 'request.jwt.claims'", `{"role": "anon"}`)
	db.Expect("SELECT name FROM seen WHERE value LIKE '%dark%'")

	push(db.Serve(base.env()).URL, hs256.token(nil))
	sees(map[string]string{"request.user_id": "alice", "request.project_id": "", "request.jwt.claim.sub": "unset"})
}

func TestThePreRequestFunctionCanRefuse(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec(`CREATE FUNCTION gate() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
		IF auth.user_id() = 'bob' THEN RAISE insufficient_privilege USING MESSAGE = 'the account is suspended'; END IF; END $$`)
	g := db.Serve(settings{"PRE_REQUEST": "gate"}.env())
	for _, rpc := range []string{"WhoAmI", "ListTables", "Pull", "Push", "Sync"} {
		refusal := call(g.URL, "SyncService/"+rpc, hs256.token(object{"sub": "bob"}), pushNote("b", "bob", ""))
		refusal.expect(t, denied)
		expectNone(t, refusal.body, "suspended")
		call(g.URL, "SyncService/"+rpc, hs256.token(nil), pushNote("a", "alice", "")).expect(t, ok)
	}
	stock(g.URL, "status", hs256.token(object{"sub": "bob"})).expect(t, denied)
	stock(g.URL, "status", hs256.token(nil)).expect(t, ok)
	db.Expect("SELECT id FROM notes", "a")
}
