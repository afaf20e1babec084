package doctor_test

import (
	"strings"
	"testing"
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
	p.Exec(`CREATE FUNCTION is_open() RETURNS boolean LANGUAGE sql STABLE AS 'SELECT now() < ''2100-01-01''';
		ALTER POLICY own ON notes USING (owner = auth.user_id() AND is_open())`)
	if f := p.expect("compares-always", warning); f.SQL != "" || !strings.Contains(f.Advice, "now") {
		t.Errorf("got %+v, want it to name the time, and print no SQL", f)
	}
}

func TestNoMemberIsSuggestedThatIsNeedlessOrMayBeWrong(t *testing.T) {
	for name, query := range map[string]string{
		"the gateway sees it": "SELECT team FROM members WHERE member = auth.user_id()",
		"OR":                  "SELECT team FROM members WHERE member = auth.user_id() OR team = 'all'",
		"teammates":           "SELECT b.member FROM members a JOIN members b ON a.team = b.team WHERE a.member = auth.user_id()",
	} {
		t.Run(name, func(t *testing.T) {
			p := newPatient(t)
			p.Exec(kanban + "ALTER POLICY own ON notes USING (owner = ANY (ARRAY(" + query + ")))")
			if name == "the gateway sees it" {
				p.Exec("ALTER TABLE members ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON members FOR SELECT USING (true)")
				p.Enable("members")
			} else {
				p.apply(p.expect("compares-always", warning))
			}
			p.expectHealthy()
		})
	}
}
