package doctor_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/doctor"
)

const kanban = `
	CREATE TABLE "Boards" (id text PRIMARY KEY, team text);
	CREATE TABLE members (team text, member text, PRIMARY KEY (team, member));
	CREATE TABLE unrelated (id text);
	CREATE VIEW mine AS SELECT team FROM members m WHERE m.member = (SELECT auth.user_id());
	GRANT SELECT ON members TO authenticated;
	CREATE FUNCTION my_teams() RETURNS SETOF text LANGUAGE plpgsql STABLE SECURITY DEFINER AS 'BEGIN RETURN QUERY TABLE mine; END';
	CREATE FUNCTION my_boards() RETURNS SETOF text LANGUAGE sql STABLE SECURITY DEFINER
		AS 'SELECT id FROM public."Boards" WHERE team IN (SELECT my_teams())';`

func TestATableThatComparesOnEveryPullGetsItsDeclarations(t *testing.T) {
	p := newPatient(t)
	p.Exec(kanban + "ALTER POLICY own ON notes USING (owner = ANY (ARRAY(SELECT my_boards())))")
	always, membership := p.expect("compares-always", warning), p.expect("membership", warning)
	if want := `SELECT syncgate.declare_dependencies('public.notes', '{"public.\"Boards\"",public.members}');`; !strings.Contains(always.Message, "public.notes") ||
		strings.Replace(strings.ReplaceAll(always.SQL, `\\`, `\`), " E'", " '", 1) != want {
		t.Errorf("got %+v, want %s", always, want)
	}
	if want := "SELECT syncgate.declare_member('public.members', 'member');"; membership.SQL != want {
		t.Errorf("got %+v, want %s", membership, want)
	}
	p.apply(always)
	p.cure("membership", warning)
	p.Exec(`ALTER TABLE "Boards" RENAME TO boards; CREATE VIEW "Boards" AS TABLE boards`)
	p.cure("compares-always", warning)
}

func TestAPolicyThatReadsTheTimeGetsNoDeclaration(t *testing.T) {
	p := newPatient(t)
	p.Exec("CREATE FUNCTION is_open() RETURNS boolean RETURN true; ALTER POLICY own ON notes USING (owner = auth.user_id() AND is_open())")
	for body, readsTime := range map[string]bool{
		"SELECT now() < '2100-01-01'": true, "SELECT age(date '2000-01-01') > '0'": true, "SELECT '--' < 'today'::date::text": true,
		"-- right now (or later)\nSELECT /* current_date */ true": false,
	} {
		p.Exec("CREATE OR REPLACE FUNCTION is_open() RETURNS boolean LANGUAGE sql STABLE AS $$" + body + "$$")
		if f := p.expect("compares-always", warning); readsTime != (f.SQL == "") || readsTime != strings.Contains(f.Advice, "the time") {
			t.Errorf("%s: got %+v", body, f)
		}
	}
}

func TestAMemberIsOnlySuggestedWhereEveryReadingIsOfTheCallersOwnRows(t *testing.T) {
	p := newPatient(t)
	p.Exec(kanban + `CREATE FUNCTION teams() RETURNS SETOF text LANGUAGE sql AS 'SELECT NULL';
		CREATE TABLE profiles (id text PRIMARY KEY); ALTER TABLE profiles ENABLE ROW LEVEL SECURITY; GRANT SELECT ON profiles TO authenticated;
		CREATE POLICY team ON profiles FOR SELECT USING (id = ANY (ARRAY(SELECT teams())));
		ALTER POLICY own ON notes USING (owner = ANY (ARRAY(SELECT my_teams())))`)
	p.Enable("profiles")
	for body, want := range map[string]bool{
		"SELECT team FROM public.members WHERE member = auth.user_id() AND (team = 'a' OR NOT false)":            true,
		"SELECT 'a' WHERE false OR EXISTS (SELECT FROM unrelated JOIN members m ON auth.uid()::text = m.member)": true,
		"SELECT member FROM members WHERE team IN (SELECT my_teams())":                                           false,
		"SELECT team FROM members WHERE member = auth.user_id() AND true OR member = '*'":                        false,
		"SELECT team FROM members WHERE team = 'all' OR team <> 'x' AND member = auth.user_id()":                 false,
		"SELECT team FROM members WHERE NOT (true AND member = auth.user_id())":                                  false,
		"SELECT b.team FROM members a JOIN members b ON a.team = b.team WHERE a.member = auth.user_id()":         false,
		"SELECT m.team FROM members m, (SELECT 'x' AS member) o WHERE o.member = auth.user_id()":                 false,
	} {
		p.Exec("CREATE OR REPLACE FUNCTION teams() RETURNS SETOF text LANGUAGE sql STABLE AS $$" + body + "$$")
		findings := p.examine().Findings
		if got := slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Check == "membership" }); got != want {
			t.Errorf("%s: got %+v", body, findings)
		}
	}
}

func TestAMemberThatTheGatewaySeesNeedsNoDeclaration(t *testing.T) {
	p := newPatient(t)
	p.Exec(kanban + `ALTER POLICY own ON notes USING (owner = ANY (ARRAY(SELECT team FROM members WHERE member = auth.user_id())));
		ALTER TABLE members ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON members FOR SELECT USING (true)`)
	p.expect("membership", warning)
	p.Enable("members")
	p.expectHealthy()
}
