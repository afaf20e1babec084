package teams

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// puller shows what each pull brings, such as "t1:title" for a cell and "t1:left" for a row that has left the subset.
type puller struct {
	t       *testing.T
	gateway *testkit.Gateway
	request *syncgatev1.PullRequest
}

func newPuller(t *testing.T, g *testkit.Gateway) puller {
	site := testkit.NewSiteID()
	return puller{t, g, &syncgatev1.PullRequest{SiteId: site[:], Decoded: true, MaxBytes: 1}}
}

func (p puller) expect(subset *syncgatev1.Subset, want string) {
	p.t.Helper()
	var got []string
	for more := true; more; {
		p.request.Subset = subset
		reply, err := p.gateway.Client(ann).Pull(p.t.Context(), connect.NewRequest(p.request))
		testkit.Check(p.t, err)
		p.request.Cursor, more = reply.Msg.GetCursor(), reply.Msg.GetMore()
		for _, change := range reply.Msg.GetChanges() {
			what := strings.Join(slices.Sorted(maps.Keys(change.GetValues())), ",")
			switch {
			case change.GetLeftSubset() && change.GetAccessLost() && change.GetDeleted():
				what = "left"
			case change.GetAccessLost():
				what = "hidden"
			case change.GetDeleted():
				what = "deleted"
			}
			got = append(got, change.GetKey()[0].GetText()+":"+what)
		}
	}
	expectKeys(p.t, "the pull", got, want)
}

func TestAnotherSubsetSendsOnlyTheDifference(t *testing.T) {
	db, g := serveProjects(t)
	tasks := func(p *part, names ...string) *syncgatev1.Subset {
		p.Columns = &syncgatev1.ColumnList{Names: names}
		return subsetOf(parts{"projects": {None: true}, "comments": {None: true}, "tasks": p})
	}
	p := newPuller(t, g)
	p.expect(tasks(where("project", eq, "p1", "p2"), "title"), "t1:title t2:title")
	p.expect(tasks(where("project", eq, "p2", "p3"), "title"), "t1:left t3:title")
	p.expect(tasks(where("project", ne, "p1"), "title", "id"), "")
	p.expect(tasks(where("project", ne, "p1"), "title", "code"), "t2:code t3:code")
	db.Exec("UPDATE tasks SET code = lower(code)")
	p.expect(tasks(where("project", ne, "p1"), "title"), "")
	p.expect(tasks(where("project", ne, "p1"), "code"), "t2:code t3:code")
	p.expect(subsetOf(parts{"projects": {None: true}, "comments": {None: true}}), "t1:code,owner,project,title t2:owner,project,title t3:owner,project,title")
}

func TestLeavingIsToldFromADeleteAndConcernsNobodyElse(t *testing.T) {
	db, g := serveProjects(t)
	p, whole := newPuller(t, g), g.Model(ann, testkit.OverConnect)
	titled := where("title", ne, nil)
	titled.Columns = &syncgatev1.ColumnList{}
	subset := subsetOf(parts{"projects": {None: true}, "comments": {None: true}, "tasks": titled})
	p.expect(subset, "t1: t2: t3:")
	whole.Sync()
	db.Exec("UPDATE tasks SET title = NULL; UPDATE tasks SET owner = 'bob' WHERE id = 't2'; DELETE FROM tasks WHERE id = 't3'")
	p.expect(subset, "t1:left t2:hidden t3:deleted")
	whole.Sync()
	whole.Expect("tasks", "t1|ann|p1|NULL|T1")
}

func TestRowsFollowTheirParentsAndWakeOnlyTheSubsetsThatHaveThem(t *testing.T) {
	db, g := serveProjects(t)
	device := g.Model(ann, testkit.OverConnect)
	device.Subset = openProjects()
	s := watch(t, device)
	held := func() string { return strings.Join(keysIn(device, "projects", "tasks", "comments"), " ") }
	expectKeys(t, "at first", strings.Fields(held()), "c1 p1 t1")
	db.Exec(`UPDATE projects SET status = 'shut' WHERE id = 'p2'; UPDATE tasks SET title = 'x' WHERE id <> 't1';
		INSERT INTO tasks VALUES ('t4', 'ann', 'p2', '', 'T4'), ('t5', 'ann', NULL, '', 'T5'); DELETE FROM comments WHERE id = 'c3'`)
	expectQuiet("writes outside the subset", s)
	for _, step := range []struct{ sql, want string }{
		{"UPDATE projects SET status = 'open' WHERE id = 'p2'", "c1 c2 p1 p2 t1 t2 t4"},
		{"UPDATE tasks SET project = 'p1' WHERE id = 't5'", "c1 c2 p1 p2 t1 t2 t4 t5"},
		{"UPDATE projects SET owner = 'bob' WHERE id = 'p1'", "c2 p2 t2 t4"},
		{"UPDATE comments SET task = 'T4' WHERE id = 'c1'", "c1 c2 p2 t2 t4"},
		{"UPDATE tasks SET owner = 'bob' WHERE id = 't2'", "c1 p2 t4"},
		{"UPDATE projects SET owner = 'ann'", "c1 p1 p2 p3 t1 t3 t4 t5"},
		{"UPDATE projects SET status = NULL", ""},
	} {
		db.Exec(step.sql)
		s.followUntil(step.sql, func() bool { return held() == step.want })
	}
}

func TestAWriteOutsideTheSubsetLandsAndThenLeaves(t *testing.T) {
	db, g := serveProjects(t)
	device := g.Model(ann, testkit.OverConnect)
	device.Subset = openProjects()
	device.Sync()
	device.Put("tasks", "t4", cells{"owner": "ann", "project": "p2", "title": "new"})
	device.Put("tasks", "t1", cells{"title": "edited"})
	db.Exec("UPDATE projects SET status = 'closed'")
	device.Sync()
	db.Expect("SELECT id, title FROM tasks WHERE id IN ('t1', 't4')", "t1|edited", "t4|new")
	device.Expect("tasks")
	device.Subset = nil
	testkit.Settle(device)
}

// A caller that takes payloads may enforce foreign keys, and so drop a row whose parent is outside its subset.
func TestAChildIsSentAgainWhenItsParentEntersTheSubset(t *testing.T) {
	_, g := serveProjects(t)
	device := g.Model(ann, testkit.OverConnect)
	device.Subset = subsetOf(parts{"projects": where("id", eq, "p1"), "comments": {None: true}})
	device.Sync()
	device.Subset.Tables["projects"] = where("id", eq, "p1", "p2")
	sent := map[string]bool{}
	for _, change := range device.Pull() {
		sent[change.Key.Values()[0].Data()] = true
	}
	expectKeys(t, "the pull", slices.Collect(maps.Keys(sent)), "p2 t2")
}

func TestGoingBackAndForthDoesNotGrowTheLedger(t *testing.T) {
	db, g := serveProjects(t)
	device, sizes := g.Model(ann, testkit.OverGRPC), []int64{}
	// A row's length on such a device goes up by 2 each time, and so do the cursors. From 64 to 8,191, a number takes two bytes.
	for turn := range 300 {
		device.Subset = subsetOf(parts{"projects": where("id", eq, fmt.Sprint("p", 1+turn%2)), "tasks": {Via: "project"}})
		if device.Pull(); turn == 99 || turn == 299 {
			sizes = append(sizes, db.Query("SELECT length(ledger) FROM syncgate.devices")[0][0].Integer())
		}
	}
	// The snapshot lists the transactions of other tests that are running.
	if sizes[1] > sizes[0]+40 {
		t.Fatalf("the ledger grew from %d to %d bytes", sizes[0], sizes[1])
	}
	expectKeys(t, "at last", keysIn(device, "projects", "tasks"), "p2 t2")
}
