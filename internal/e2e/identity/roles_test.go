package identity

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestARoleOffTheListIsRefusedBeforeAnySQL(t *testing.T) {
	db := testkit.NewDatabase(t)
	listed, unlisted := newRole(t, db), newRole(t, db)
	g := db.Serve(settings{"ALLOWED_ROLES": "authenticated, " + listed}.env())
	whoAmI(g.URL, hs256.token(object{"role": listed})).expectRole(t, listed)

	// With the database shut, any SQL would make the answer 503.
	admin := db.Cluster.NewEmptyDatabase(t).Login(testkit.Superuser)
	admin.Exec("ALTER DATABASE " + db.Name + " ALLOW_CONNECTIONS false")
	admin.Exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1", db.Name)
	for _, role := range []string{unlisted, "anon", "none", "Authenticated", "authenticated\n", "a b", "1st", strings.Repeat("a", 64)} {
		whoAmI(g.URL, hs256.token(object{"role": role})).expect(t, denied)
	}
}

func TestWhereTheRoleComesFrom(t *testing.T) {
	db := testkit.NewDatabase(t)
	fallback := newRole(t, db)
	for claim, claims := range map[string]object{
		"legacy_name":                 {"legacy_name": "authenticated"},
		".realm_access.roles[0]":      {"realm_access": object{"roles": []string{"authenticated", "other"}}},
		`."https://example.com/role"`: {"https://example.com/role": "authenticated"},
	} {
		g := db.Serve(settings{"JWT_ROLE_CLAIM": claim}.env())
		whoAmI(g.URL, hs256.token(changed(claims, object{"role": "ignored"}))).expectRole(t, "authenticated")
		whoAmI(g.URL, hs256.token(nil)).expect(t, invalid)
	}

	g := db.Serve(settings{"DEFAULT_ROLE": fallback, "ANON_ROLE": "anon"}.env())
	whoAmI(g.URL, hs256.token(object{"role": nil})).expectRole(t, fallback)
	whoAmI(g.URL, hs256.token(nil)).expectRole(t, "authenticated")
	whoAmI(g.URL, hs256.token(object{"role": "unlisted"})).expect(t, denied)

	whoAmI(g.URL, "").expectRole(t, "anon")
	whoAmI(g.URL, hs256.token(object{"role": "anon"})).expectRole(t, "anon")
	whoAmI(g.URL, "nonsense").expect(t, invalid)
	whoAmI(g.URL, hs256.token(object{"exp": 1})).expect(t, invalid)
}

func TestRoleFromScope(t *testing.T) {
	db := testkit.NewDatabase(t)
	fallback := newRole(t, db)
	g := db.Serve(settings{"ROLE_FROM_SCOPE": "true", "DEFAULT_ROLE": fallback, "ANON_ROLE": "anon"}.env())
	for _, c := range []struct {
		scope, role any
		want        string
	}{
		{"public", "authenticated", "anon"},
		{"public", nil, "anon"},
		{"authenticated", "authenticated", "authenticated"},
		{"authenticated", "unlisted", ""},
		{"authenticated", nil, fallback},
		{nil, "authenticated", "authenticated"},
		{nil, "unlisted", ""},
		{nil, nil, fallback},
		{"service", "authenticated", ""},
		{"other", "authenticated", ""},
	} {
		whoAmI(g.URL, hs256.token(object{"scope": c.scope, "role": c.role})).expectRole(t, c.want)
	}
	whoAmI(db.Serve().URL, hs256.token(object{"scope": "openid email"})).expectRole(t, "authenticated")
}

func TestThePublicListenerNeverEscapesPolicies(t *testing.T) {
	db := newNotes(t)
	role, owners := newRole(t, db), newRole(t, db)
	admin := db.Login(testkit.Superuser)
	admin.Exec("GRANT authenticated TO " + role + "; INSERT INTO notes VALUES ('mine', 'alice', ''), ('hidden', 'bob', '')")
	g := db.Serve(settings{"ALLOWED_ROLES": role}.env())
	token := hs256.token(object{"role": role})
	for _, step := range []struct {
		sql  string
		want int
	}{
		{"SELECT", ok},
		{"ALTER ROLE $role BYPASSRLS", denied},
		{"ALTER ROLE $role NOBYPASSRLS", ok},
		{"ALTER ROLE $role SUPERUSER", denied},
		{"ALTER ROLE $role NOSUPERUSER", ok},
		{"ALTER TABLE notes OWNER TO $role", denied},
		{"ALTER TABLE notes OWNER TO $owners", ok},
		{"GRANT $owners TO $role", denied},
		{"ALTER TABLE notes FORCE ROW LEVEL SECURITY", ok},
	} {
		admin.Exec(strings.NewReplacer("$role", role, "$owners", owners).Replace(step.sql))
		t.Run(step.sql, func(t *testing.T) {
			whoAmI(g.URL, token).expect(t, step.want)
			pulled := call(g.URL, "SyncService/Pull", token, pullAll)
			pulled.expect(t, step.want)
			expectNone(t, pulled.body, "hidden")
		})
	}
}
