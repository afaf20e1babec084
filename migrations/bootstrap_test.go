package migrations_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

// roles lists the roles that bootstrap knows: name, LOGIN, INHERIT, BYPASSRLS, password, and the roles that each is in.
const roles = `
	SELECT rolname, rolcanlogin, rolinherit, rolbypassrls, rolpassword IS NOT NULL,
		ARRAY(SELECT roleid::regrole::text FROM pg_auth_members WHERE member = r.oid ORDER BY 1)
	FROM pg_authid r WHERE rolname IN ('anon', 'authenticated', 'service_role', 'syncgate_authenticator', 'syncgate_worker')`

var (
	clientRoles = []string{"anon|0|1|0|0|{}", "authenticated|0|1|0|0|{}", "syncgate_authenticator|1|0|0|0|{anon,authenticated}"}
	allRoles    = append([]string{"service_role|0|1|1|0|{}", "syncgate_worker|1|0|0|0|{service_role}"}, clientRoles...)
)

// newCluster makes the test parallel, and returns a database and its superuser in a cluster without the roles.
func newCluster(t *testing.T) (db *testkit.Database, superuser *testkit.Session) {
	t.Helper()
	t.Parallel()
	db = testkit.NewCluster(t).NewEmptyDatabase(t)
	return db, db.Login(testkit.Superuser)
}

func TestBootstrapByASuperuserCreatesEveryRoleAndNoPassword(t *testing.T) {
	_, superuser := newCluster(t)
	migrate(t, superuser, bootstrap)
	superuser.Expect(roles, allRoles...)
}

func TestBootstrapPrintsTheSQLForRolesThatTheOwnerMayNotCreate(t *testing.T) {
	db, superuser := newCluster(t)
	notices := migrate(t, db.Session, bootstrap).Notices
	superuser.Expect(roles, clientRoles...)
	for line := range strings.Lines(strings.Join(notices, "\n")) {
		if strings.HasSuffix(strings.TrimSpace(line), ";") {
			superuser.Exec(line)
		}
	}
	superuser.Expect(roles, allRoles...)
}

func TestBootstrapsHintHasAllThatTheOwnerLacks(t *testing.T) {
	for name, setup := range map[string]string{
		"no CREATEROLE": "ALTER ROLE app_owner NOCREATEROLE",
		// From PostgreSQL 16 on, granting these takes their ADMIN OPTION.
		"another login's roles": "CREATE ROLE anon; CREATE ROLE authenticated",
		"both":                  "ALTER ROLE app_owner NOCREATEROLE; CREATE ROLE authenticated",
	} {
		t.Run(name, func(t *testing.T) {
			db, superuser := newCluster(t)
			superuser.Exec(setup)
			_, err := migrations.Migrate(t.Context(), db.Conn(), bootstrap)
			if refusal, refused := errors.AsType[*pgconn.PgError](err); refused {
				superuser.Exec(strings.TrimPrefix(refusal.Hint, "Run as a superuser:"))
				migrate(t, db.Session, bootstrap)
			} else if err != nil || db.Major() >= 16 || strings.Contains(setup, "NOCREATEROLE") {
				t.Fatalf("got the error %v, want a refusal with a hint", err)
			}
			superuser.Expect(roles, clientRoles...)
		})
	}
}

func TestBootstrapAltersNothingThatExists(t *testing.T) {
	db, superuser := newCluster(t)
	superuser.Exec(`
		CREATE ROLE anon NOINHERIT;
		CREATE ROLE authenticated LOGIN PASSWORD 'theirs';
		CREATE ROLE service_role;
		CREATE ROLE syncgate_authenticator LOGIN IN ROLE authenticated;
		CREATE ROLE syncgate_worker`)
	db.Exec(`
		CREATE SCHEMA auth;
		CREATE FUNCTION auth.uid() RETURNS text LANGUAGE sql RETURN 'theirs';
		REVOKE EXECUTE ON FUNCTION auth.uid() FROM PUBLIC`)
	const theirs = `SELECT pg_get_functiondef(p.oid), proacl, nspacl FROM pg_proc p, pg_namespace
		WHERE p.oid = 'auth.uid'::regproc AND nspname = 'auth'`
	rolesBefore, theirsBefore := superuser.Query(roles).Lines(), db.Query(theirs).Lines()

	migrate(t, db.Session, bootstrap)
	superuser.Expect(roles, rolesBefore...)
	db.Expect(theirs, theirsBefore...)
	db.Expect("SELECT auth.uid(), auth.user_id()", "theirs|NULL")
}

func TestAnyRoleMayReadItsClaimsThroughTheHelpers(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	const (
		helpers = "SELECT auth.user_id(), auth.uid(), auth.role(), auth.email(), auth.jwt() -> 'n', auth.session() -> 'n'"
		none    = "NULL|NULL|NULL|NULL|NULL|NULL"
		subject = "550e8400-e29b-41d4-a716-446655440000"
	)
	anyone := db.Login(db.Cluster.NewLogin(t, ""))
	anyone.Expect(helpers, none)
	anyone.Exec(`BEGIN; SET LOCAL request.jwt.claims = '{"sub": "` + subject + `", "role": "r", "email": "a@example.com", "n": 7}'`)
	anyone.Expect(helpers, subject+"|"+subject+"|r|a@example.com|7|7")
	anyone.Exec("COMMIT")
	anyone.Expect(helpers, none)
}
