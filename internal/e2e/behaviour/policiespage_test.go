package behaviour

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var sqlBlock = regexp.MustCompile("(?s)```sql\n(.*?)```")

// pageSQL returns the SQL blocks under one heading of docs/policies.md.
func pageSQL(t *testing.T, heading string) (script string) {
	t.Helper()
	page, err := os.ReadFile("../../../docs/policies.md")
	testkit.Check(t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, block := range sqlBlock.FindAllStringSubmatch(section, -1) {
		script += block[1]
	}
	if script == "" {
		t.Fatalf("the page has no SQL under %q", heading)
	}
	return script
}

func databaseFromPage(t *testing.T, heading string, tables ...string) *testkit.Database {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(pageSQL(t, heading))
	db.Enable(tables...)
	return db
}

func twoDevices(g *testkit.Gateway) (hers, his *testkit.Model) {
	return g.Model(alice, testkit.OverConnect), g.Model(bob, testkit.OverConnect)
}

func TestPolicyPagePrivateData(t *testing.T) {
	db := databaseFromPage(t, "Private data", "notes")
	db.Exec(pageSQL(t, "Refused writes"))
	hers, his := twoDevices(db.Serve())
	hers.Put("notes", "n1", cells{"owner": "a", "position": 1})
	hers.Put("notes", "n2", cells{"owner": "a", "position": 2})
	testkit.Settle(hers, his)
	his.Expect("notes")
	hers.Put("notes", "n1", cells{"position": 2})
	hers.Put("notes", "n2", cells{"position": 1})
	expectPush(t, hers.Push(), 2, 0)

	his.Put("notes", "n1", note("b", "collided"))
	expectPush(t, his.Push(), 0, 0, "notes 'n1' DENIED")
	db.Exec("UPDATE notes SET owner = 'b' WHERE id = 'n1'")
	skipRetryWaits(db)
	testkit.Settle(his, hers)
	his.Expect("notes", "n1|b|collided|2")
}

func TestPolicyPageSharedData(t *testing.T) {
	hers, his := twoDevices(databaseFromPage(t, "Shared data", "documents", "shares").Serve())
	hers.Put("documents", "d", note("a", "draft"))
	hers.Push()
	his.Put("shares", testkit.Key{"d", "b"}, cells{"owner": "b"})
	expectPush(t, his.Push(), 0, 0, "shares 'd','b' CONSTRAINT")
	his.Delete("shares", testkit.Key{"d", "b"})
	expectRowCount(t, his, "documents", 0)

	hers.Put("shares", testkit.Key{"d", "b"}, cells{"owner": "a"})
	testkit.Settle(hers, his)
	his.Put("documents", "d", cells{"body": "defaced"})
	expectPush(t, his.Push(), 0, 0, "documents 'd' DENIED")
	his.Pull()
	his.Expect("documents", "d|a|draft")
	hers.Delete("shares", testkit.Key{"d", "b"})
	testkit.Settle(hers, his)
	his.Expect("documents")
}

func TestPolicyPageTeamData(t *testing.T) {
	db := databaseFromPage(t, "Team data", "tasks")
	db.Exec(pageSQL(t, "Declared dependencies") + pageSQL(t, "Memberships"))
	db.Exec("INSERT INTO members VALUES ('a', 'red', true)")
	hers, his := twoDevices(db.Serve())
	hers.Put("tasks", "t", cells{"team": "red", "title": "plan"})
	testkit.Settle(hers, his)
	his.Expect("tasks")
	db.Exec("INSERT INTO members VALUES ('b', 'red', false)")
	expectRowCount(t, his, "tasks", 1)
	his.Delete("tasks", "t")
	expectPush(t, his.Push(), 0, 0, "tasks 't' DENIED")
	db.Exec("DELETE FROM members WHERE member = 'b'")
	expectRowCount(t, his, "tasks", 0)
	expectRowCount(t, hers, "tasks", 1)
}

func TestPolicyPagePublicData(t *testing.T) {
	g := databaseFromPage(t, "Public data", "articles").Serve(testkit.Env{"SYNCGATE_ANON_ROLE": "anon"})
	hers, visitor := g.Model(alice, testkit.OverConnect), g.Model(testkit.Anonymous, testkit.OverConnect)
	hers.Put("articles", "draft", cells{"author": "a", "published": false})
	hers.Put("articles", "news", cells{"author": "a", "published": true})
	testkit.Settle(hers, visitor)
	visitor.Expect("articles", "news|a|1|NULL")
	visitor.Delete("articles", "news")
	expectPush(t, visitor.Push(), 0, 0, "articles 'news' DENIED")
	hers.Put("articles", "news", cells{"published": false})
	testkit.Settle(hers, visitor)
	visitor.Expect("articles")
}
