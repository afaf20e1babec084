package doctor_test

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/doctor"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const (
	fault   = doctor.Fault
	warning = doctor.Warning

	teams = "CREATE TABLE members (team text, member text); GRANT SELECT ON members TO authenticated, app_owner;" +
		"SELECT syncgate.declare_member('members', 'member');"
)

func TestThePrintedSQLClearsTheFinding(t *testing.T) {
	for _, c := range []struct {
		name, check string
		severity    doctor.Severity
		spoil       string
	}{
		{"superuser", "login-superuser", fault, "ALTER ROLE $login SUPERUSER"},
		{"no gateway", "login-not-gateway", fault, "REVOKE EXECUTE ON FUNCTION syncgate.gateway() FROM $login"},
		{"closed schema syncgate", "login-not-gateway", fault, "REVOKE USAGE ON SCHEMA syncgate FROM PUBLIC"},
		{"login in a bypassing role", "login-escapes", warning, "CREATE ROLE $login_all BYPASSRLS ROLE $login"},
		{"no member", "role-membership", fault, "REVOKE $role FROM $login"},
		{"bypassing role", "role-escapes", fault, "ALTER ROLE $role BYPASSRLS"},
		{"superuser role", "role-escapes", fault, "ALTER ROLE $role SUPERUSER"},
		{"owning role", "role-owns-table", fault, "ALTER TABLE notes OWNER TO $role"},
		{"no grant", "table-grant", fault, "REVOKE ALL ON notes FROM authenticated; DROP POLICY own ON notes;" +
			"CREATE POLICY own ON notes FOR SELECT USING (owner = auth.user_id())"},
		{"writes without reads", "grant", fault, "REVOKE SELECT ON notes FROM authenticated"},
		{"closed schema", "grant", fault, `CREATE SCHEMA "My App" AUTHORIZATION app_owner; ALTER TABLE notes SET SCHEMA "My App"`},
		{"sequence", "grant", fault, "ALTER TABLE notes ADD n serial"},
		{"policy's function", "grant", fault, "REVOKE EXECUTE ON FUNCTION auth.user_id() FROM PUBLIC"},
		{"policy's table", "grant", fault, "CREATE TABLE teams (id text); ALTER POLICY own ON notes USING (owner = ANY (ARRAY(SELECT id FROM teams)));" +
			"SELECT syncgate.declare_dependencies('notes', '{teams}')"},
		{"policy without grant", "policy-grant", warning, "REVOKE UPDATE, DELETE ON notes FROM authenticated"},
		{"open table", "row-security", fault, "ALTER TABLE notes DISABLE ROW LEVEL SECURITY"},
		{"no policy", "no-policy", fault, "DROP POLICY own ON notes"},
		{"policy for others", "no-policy", warning, "ALTER POLICY own ON notes TO anon"},
		{"disabled trigger", "capture", fault, "ALTER TABLE notes DISABLE TRIGGER syncgate_update"},
		{"dropped trigger", "capture", fault, "DROP TRIGGER syncgate_delete ON notes"},
		{"triggers no longer always on", "capture", fault, "ALTER TABLE notes DISABLE TRIGGER USER; ALTER TABLE notes ENABLE TRIGGER USER"},
		{"swapped table", "table-replaced", fault, "ALTER TABLE notes RENAME TO old; CREATE TABLE notes (LIKE old INCLUDING ALL);" +
			"ALTER TABLE notes OWNER TO app_owner, ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON notes USING (owner = auth.user_id());" +
			"GRANT SELECT, INSERT, UPDATE, DELETE ON notes TO authenticated"},
		{"unfinished", "capture", fault, "UPDATE syncgate.tables SET ready = false"},
		{"column grants", "key-lookup", warning, "REVOKE SELECT ON notes FROM authenticated; GRANT SELECT (id, owner) ON notes TO authenticated"},
		{"no key", "table-unservable", warning, "ALTER TABLE notes DROP CONSTRAINT notes_pkey"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := newPatient(t)
			p.expectHealthy()
			p.spoil(c.spoil)
			p.cure(c.check, c.severity)
		})
	}
}

func TestAPolicyThatCannotUseAnIndex(t *testing.T) {
	for name, spoil := range map[string]string{
		"no index": "DROP INDEX notes_owner_idx",
		"IN":       teams + "ALTER POLICY own ON notes USING (owner IN (SELECT team FROM members WHERE member = auth.user_id()))",
		"OR":       "ALTER POLICY own ON notes USING (owner = auth.user_id() OR body = auth.email())",
	} {
		for _, asOwner := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				p := newPatient(t)
				if asOwner {
					p.env = testkit.Env{"SYNCGATE_DATABASE_URL": p.URL(testkit.Owner)}
				}
				p.spoil(spoil)
				p.cure("policy-index", warning)
			})
		}
	}
}

func TestAColumnOnTheRightOfAComparisonUsesItsIndex(t *testing.T) {
	p := newPatient(t)
	for _, policy := range []string{"auth.user_id() = owner", "auth.uid()::text = owner", "(SELECT auth.user_id()) = owner"} {
		p.spoil("ALTER POLICY own ON notes USING (" + policy + ")")
		p.expectHealthy()
	}
	p.spoil("DROP POLICY own ON notes; ALTER TABLE notes ALTER owner TYPE uuid USING owner::uuid; CREATE POLICY own ON notes USING (auth.uid() = owner)")
	p.expectHealthy()
	p.spoil("DROP INDEX notes_owner_idx")
	p.cure("policy-index", warning)
}

func TestAPolicyThatNoIndexCanHelpGetsARewrite(t *testing.T) {
	p := newPatient(t)
	p.usual = []string{"compares-always", "membership"}
	p.spoil(teams + `ALTER TABLE notes ADD team varchar, ADD "a+b" uuid;
		CREATE FUNCTION is_member(text) RETURNS boolean LANGUAGE sql STABLE
		RETURN EXISTS (SELECT FROM members WHERE team = $1 AND member = auth.user_id());
		CREATE FUNCTION that_function() RETURNS SETOF text LANGUAGE sql STABLE AS 'SELECT team FROM members WHERE member = auth.user_id()'`)
	for policy, advice := range map[string]string{
		"is_member(team)":              "team = ANY (ARRAY(SELECT that_function()))",
		"lower(body) = auth.user_id()": "lower(body)",
		`"a+b"::text = auth.user_id()`: "Cast the other side",
	} {
		p.spoil("ALTER POLICY own ON notes USING (" + policy + ")")
		if f := p.expect("policy-index", warning); f.SQL != "" || !strings.Contains(f.Advice, advice) {
			t.Errorf("%s: got %+v, want no index, and the advice %q", policy, f, advice)
		}
	}
	p.spoil("ALTER POLICY own ON notes USING (team = ANY (ARRAY(SELECT that_function())))")
	p.cure("policy-index", warning)
}

func TestADatabaseThatIsReadOnlyByDefault(t *testing.T) {
	p := newPatient(t)
	p.spoil("ALTER DATABASE " + p.Name + " SET default_transaction_read_only = on")
	p.cure("read-only", fault)
}

func TestAKeyThatCannotBeLookedUp(t *testing.T) {
	p := newPatient(t)
	p.spoil("ALTER TABLE notes ALTER id TYPE numeric USING id::numeric")
	p.expectHealthy()
	p.spoil("ALTER TABLE notes FORCE ROW LEVEL SECURITY")
	if f := p.expect("key-lookup", warning); !strings.Contains(f.Message, "public.notes by (id numeric)") || !strings.Contains(f.Advice, "FORCE") {
		t.Errorf("got %+v, want it to name the key and the cause", f)
	}
}

func TestAReadOnlyTableForEveryoneIsHealthy(t *testing.T) {
	p := newPatient(t)
	p.Exec(`CREATE TABLE colours (id text PRIMARY KEY); ALTER TABLE colours ENABLE ROW LEVEL SECURITY;
		CREATE POLICY everyone ON colours FOR SELECT USING (true); GRANT SELECT ON colours TO authenticated`)
	p.Enable("colours")
	p.expectHealthy()
}

func TestARoleThatDoesNotExist(t *testing.T) {
	p := newPatient(t)
	p.env["SYNCGATE_ANON_ROLE"] = "Guest_" + p.Name
	p.cure("role-missing", fault)
}

func TestPreRequest(t *testing.T) {
	for _, name := range []string{"admit", "public.Admit"} {
		t.Run(name, func(t *testing.T) {
			p := newPatient(t)
			p.env["SYNCGATE_PRE_REQUEST"] = name
			p.expect("pre-request-missing", fault)
			p.Exec("CREATE FUNCTION admit() RETURNS void LANGUAGE sql AS ''")
			p.cure("compares-always", warning)
			p.Exec("REVOKE EXECUTE ON FUNCTION admit() FROM PUBLIC")
			p.cure("pre-request-grant", fault)
		})
	}
}

func TestACheckThatCannotRunIsAFault(t *testing.T) {
	p := newPatient(t)
	p.Exec("REVOKE EXECUTE ON FUNCTION syncgate.list_tables FROM PUBLIC")
	p.expect("unchecked", fault)
	p.Exec("GRANT EXECUTE ON FUNCTION syncgate.list_tables TO PUBLIC")
	p.expectHealthy()
}

func TestExtraSearchPath(t *testing.T) {
	p := newPatient(t)
	p.env["SYNCGATE_EXTRA_SEARCH_PATH"] = "public,extensions"
	p.expect("search-path", warning)
	p.Exec("CREATE SCHEMA extensions")
	p.cure("search-path", warning)
}
