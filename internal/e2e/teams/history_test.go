package teams

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var historyCount = flag.Uint64("histories", 2, "how many random histories to run")

// drawnSubset is a subset, and the same as a query for each table.
type drawnSubset struct {
	message *syncgatev1.Subset
	queries map[string]string
}

func drawSubset(random *rand.Rand) drawnSubset {
	d := drawnSubset{subsetOf(parts{}), map[string]string{}}
	choose := func(table string, choices map[string]*part) {
		conditions := make([]string, 0, len(choices))
		for condition := range choices {
			conditions = append(conditions, condition)
		}
		slices.Sort(conditions)
		condition := conditions[random.IntN(len(conditions))]
		d.message.Tables[table], d.queries[table] = choices[condition], "SELECT * FROM "+table+" WHERE "+condition
	}
	choose("projects", map[string]*part{"true": {}, "status = 'open'": where("status", eq, "open"), "id < 'p3'": where("id", lt, "p3")})
	inProjects, titled := "project IN (SELECT id FROM ("+d.queries["projects"]+") p)", where("title", gte, "5")
	titled.Via = "project"
	choose("tasks", map[string]*part{inProjects: {Via: "project"}, inProjects + " AND title >= '5'": titled, "title < '5'": where("title", lt, "5")})
	inTasks := "task IN (SELECT code FROM (" + d.queries["tasks"] + ") t)"
	choose("comments", map[string]*part{inTasks: {Via: "task"}, inTasks + " ": {Via: "task"}, "false": {None: true}})
	return d
}

func drawWrite(random *rand.Rand) string {
	oneOf := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	return strings.NewReplacer(
		"$project", fmt.Sprint("'p", random.IntN(5), "'"), "$task", fmt.Sprint("'t", random.IntN(8), "'"), "$code", fmt.Sprint("'T", random.IntN(10), "'"),
		"$comment", fmt.Sprint("'c", random.IntN(8), "'"), "$text", fmt.Sprint("'", random.IntN(10), "'"),
		"$owner", oneOf("'ann'", "'ann'", "'bob'"), "$status", oneOf("'open'", "'open'", "'closed'"),
	).Replace(oneOf(
		"INSERT INTO projects VALUES ($project, $owner, $status) ON CONFLICT (id) DO UPDATE SET status = $status",
		"UPDATE projects SET owner = $owner WHERE id = $project",
		"INSERT INTO tasks VALUES ($task, $owner, $project, $text, $code) ON CONFLICT (id) DO UPDATE SET project = $project",
		"INSERT INTO tasks VALUES ($task, 'ann', $project, $text, $code) ON CONFLICT (id) DO UPDATE SET title = $text",
		"UPDATE tasks SET "+oneOf("owner = $owner", "code = $code")+" WHERE id = $task",
		"INSERT INTO comments VALUES ($comment, $code, $text) ON CONFLICT (id) DO UPDATE SET task = $code",
		"INSERT INTO comments VALUES ($comment, $code, $text) ON CONFLICT (id) DO UPDATE SET body = $text",
		oneOf("DELETE FROM projects WHERE id = $project AND status <> 'open'", "DELETE FROM tasks WHERE id = $task")))
}

// One device pulls only when its stream says so. The other pulls in tiny pages, loses replies, and changes its subset, while SQL
// writes beside it.
func TestRandomHistoriesEndWithEverySubsetEqualToSelect(t *testing.T) {
	t.Parallel()
	for seed := range *historyCount {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			db, g := serveProjects(t)
			random, writer := rand.New(rand.NewPCG(seed, 0)), db.Login(testkit.Owner)
			follower, restless := g.Model(ann, testkit.OverConnect), g.Model(ann, testkit.Transports[seed%2])
			followed, drawn := drawSubset(random), drawSubset(random)
			follower.Subset, restless.MaxBytes = followed.message, 1
			s := watch(t, follower)
			matches := func(device *testkit.Model, subset drawnSubset) bool {
				for table, sql := range subset.queries {
					if !slices.Equal(device.Rows(table).Lines(), db.QueryAs(ann, sql).Lines()) {
						return false
					}
				}
				return true
			}
			for round := range 15 {
				writes, written := []string{}, make(chan struct{})
				for range 1 + random.IntN(12) {
					writes = append(writes, drawWrite(random))
				}
				go func() {
					defer close(written)
					for _, sql := range writes {
						_ = writer.TryExec(sql) // Many break a constraint.
					}
				}()
				for range 3 {
					if restless.Subset = drawn.message; random.IntN(4) == 0 {
						restless.Subset = drawSubset(random).message
					}
					if restless.PullPage(); random.IntN(3) == 0 {
						restless.CopyPull()()
					}
				}
				if <-written; random.IntN(3) == 0 {
					drawn = drawSubset(random)
				}
				restless.Subset = drawn.message
				if restless.Pull(); !matches(restless, drawn) {
					t.Fatalf("in round %d, after %q, the device has %q, which is not %q", round, writes, keysIn(restless, "projects", "tasks", "comments"), drawn.queries)
				}
				s.followUntil(fmt.Sprint(writes, " under ", followed.queries), func() bool { return matches(follower, followed) })
			}
		})
	}
}
