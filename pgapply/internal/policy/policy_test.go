package policy_test

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/pgapply/internal/policy"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// The forms that are read here are PostgreSQL's own, and may differ in each major release.
func newDatabase(t *testing.T) *testkit.Database {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(`
		CREATE TABLE members (team text, member text, id uuid, name varchar(9));
		CREATE TABLE tasks (team text, "The Owner" varchar(9), public boolean, rank integer, price numeric);
		CREATE FUNCTION is_member(text) RETURNS boolean RETURN true;
		CREATE POLICY rule ON tasks USING (true)`)
	return db
}

func TestMemberColumnIsOnlyFoundWhereNoOtherUsersRowCounts(t *testing.T) {
	db := newDatabase(t)
	oid := func(sql string) uint32 { return uint32(db.Query("SELECT " + sql + "::oid::bigint")[0][0].Integer()) }
	functions := policy.ClaimFunctions{Sub: []uint32{oid("'auth.uid'::regproc"), oid("'auth.user_id'::regproc")}, Claims: []uint32{oid("'auth.jwt'::regproc")}}
	for from, want := range map[string]int{
		"members WHERE member = auth.user_id()":                                                       2,
		`members ":relid {" WHERE team = tasks.team AND (SELECT auth.uid()) = id AND (true OR false)`: 3,
		"members WHERE name = auth.jwt() ->> 'sub'":                                                   4,
		"members WHERE member = auth.uid()::text":                                                     2,
		"(SELECT) s JOIN members m ON m.member = auth.user_id()":                                      2,
		"(SELECT * FROM members WHERE member = auth.user_id() LIMIT 1) m":                             2,
		"members": 0,
		"members WHERE member = auth.user_id() OR team = 'all'":                      0,
		"members WHERE member <> auth.user_id()":                                     0,
		"members WHERE NOT member = auth.user_id()":                                  0,
		"members WHERE member = auth.email()":                                        0,
		"members WHERE member = auth.jwt() ->> 'org'":                                0,
		"members WHERE member = auth.user_id() || 'x'":                               0,
		"members WHERE tasks.team = auth.user_id()":                                  0,
		"members WHERE member = (SELECT max(auth.user_id()) FROM members)":           0,
		"members m LEFT JOIN (SELECT) s ON m.member = auth.user_id()":                0,
		"members a JOIN members b USING (team) WHERE a.member = auth.user_id()":      0,
		"members a, members b WHERE a.member = auth.user_id() AND b.id = auth.uid()": 0,
		"(SELECT * FROM members LIMIT 1) m WHERE member = auth.user_id()":            0,
		"members WHERE member = auth.user_id() UNION SELECT FROM members":            0,
	} {
		db.Exec("ALTER POLICY rule ON tasks USING (EXISTS (SELECT FROM " + from + "))")
		if got := policy.MemberColumn(db.Query("SELECT polqual::text FROM pg_policy").Lines(), oid("'members'::regclass"), functions); got != want {
			t.Errorf("%s: got the column %d, want %d", from, got, want)
		}
	}
}

func describe(c *policy.Condition) string {
	var parts []string
	for _, part := range append(c.Any, c.All...) {
		parts = append(parts, describe(part))
	}
	switch {
	case c.Any != nil:
		return "any(" + strings.Join(parts, ", ") + ")"
	case c.All != nil:
		return "all(" + strings.Join(parts, ", ") + ")"
	case c.Query == "":
		return "?"
	}
	return c.Column + ": " + strings.Join(strings.Fields(c.Query), " ")
}

func TestOutlineFindsTheCallersSideOfEachComparison(t *testing.T) {
	db := newDatabase(t)
	table := policy.Table{
		Name: "tasks", Columns: []string{"team", "The Owner", "public", "rank", "price"},
		Comparable: []string{"team", "The Owner", "public", "rank"}, Flags: []string{"public"},
	}
	for condition, want := range map[string]string{
		`auth.user_id() = "The Owner"`:                                                           "The Owner: SELECT auth.user_id()",
		"team = ANY (ARRAY(SELECT team FROM members))":                                           "team: SELECT pg_catalog.unnest(ARRAY( SELECT members.team FROM members))",
		"team IN (SELECT team FROM members)":                                                     "team: SELECT members.team FROM members",
		"public OR is_member(team) AND rank = 1":                                                 "any(public: SELECT true, all(?, rank: SELECT 1))",
		"team = ') OR (' OR is_member('team')":                                                   "any(team: SELECT ') OR ('::text, : SELECT true WHERE is_member('team'::text))",
		"EXISTS (SELECT 1 FROM members m WHERE tasks.team = m.team AND m.name = 'x' AND public)": "team: SELECT m.team FROM members m WHERE true AND ((m.name)::text = 'x'::text)",
		`EXISTS (SELECT FROM members WHERE name = "The Owner")`:                                  "The Owner: SELECT (members.name)::text FROM members WHERE true",
		"EXISTS (SELECT count(*) FROM members m WHERE m.team = tasks.team)":                      "?",
		"EXISTS (SELECT FROM members m WHERE m.team = tasks.team OR m.name = 'x')":               "?",
		"EXISTS (SELECT FROM members m WHERE m.team = tasks.team GROUP BY ())":                   "?",
		"EXISTS (SELECT FROM members UNION SELECT FROM members m WHERE m.team = tasks.team)":     "?",
		`team = "The Owner"`:                       "?",
		"team <> 'x'":                              "?",
		"NOT public":                               "?",
		"price = 1":                                "?",
		"rank = 1.0":                               "?",
		"team = ALL (ARRAY['x'])":                  "?",
		"team NOT IN (SELECT team FROM members)":   "?",
		"team IN (SELECT tasks.team FROM members)": "?",
		"EXISTS (SELECT FROM members WHERE tasks.public)": "?",
	} {
		db.Exec("ALTER POLICY rule ON tasks USING (" + condition + ")")
		if got := describe(table.Outline(db.Query("SELECT pg_get_expr(polqual, polrelid) FROM pg_policy")[0][0].Data())); got != want {
			t.Errorf("%s: got %s, want %s", condition, got, want)
		}
	}
}
