package teams

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// crowd is enough users for a poll to remember classes of rows, and not to try each user.
const crowd = 24

// User n is in the team n / 2.
const teamsSchema = `
	CREATE TABLE members (member text, team text, PRIMARY KEY (member, team));
	CREATE TABLE tasks (id text PRIMARY KEY, team text, title text);
	ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
	CREATE POLICY setup ON tasks TO app_owner USING (true);
	GRANT SELECT ON members TO authenticated;
	GRANT ALL ON tasks TO authenticated;
	CREATE SCHEMA private;
	CREATE FUNCTION my_teams() RETURNS SETOF text LANGUAGE sql STABLE SECURITY DEFINER
		AS 'SELECT team FROM public.members WHERE member = auth.user_id()';
	CREATE FUNCTION private.my_teams() RETURNS SETOF text LANGUAGE sql STABLE SECURITY DEFINER AS 'SELECT public.my_teams()';
	CREATE FUNCTION is_member(text) RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER AS 'SELECT $1 IN (SELECT public.my_teams())';
	CREATE FUNCTION may_read(text) RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER
		AS 'SELECT public.is_member(team) FROM public.tasks WHERE id = $1';
	INSERT INTO members SELECT 'u' || n, 'team' || n / 2 FROM generate_series(0, 23) n;`

const (
	declareMember = "SELECT syncgate.declare_member('members', 'member');"
	declareBoth   = declareMember + "SELECT syncgate.declare_dependencies('tasks', '{members}');"
	force         = "ALTER TABLE tasks FORCE ROW LEVEL SECURITY;"
	syncMembers   = "SELECT syncgate.cloudsync_init('members');"
)

func teamsDatabase(t *testing.T, policy, setup string) *testkit.Database {
	db := testkit.NewDatabase(t)
	db.Exec(teamsSchema + "CREATE POLICY team ON tasks TO authenticated USING (" + policy + ")")
	db.Enable("tasks")
	db.Exec(setup)
	return db
}

func TestWatchWakesATeamAndNobodyElse(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ policy, setup string }{
		"an outline":                            {"team = ANY (ARRAY(SELECT my_teams()))", declareBoth},
		"an outline with a part for the caller": {"auth.role() = 'admin' OR auth.role() = 'authenticated' AND is_member(team)", declareBoth},
		"an outline, forced":                    {"title IS DISTINCT FROM 'x' AND team IN (SELECT my_teams())", declareBoth + force},
		"classes, forced":                       {"is_member(team)", declareBoth + force},
		"classes, with a closed query":          {"team IN (SELECT private.my_teams())", declareBoth},
		"a subquery":                            {"EXISTS (SELECT FROM members WHERE member = auth.user_id() AND team = tasks.team)", declareMember},
		"a function that reads a row":           {"may_read(id)", declareBoth},
		"nothing declared":                      {"is_member(team)", "SELECT"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := teamsDatabase(t, c.policy, c.setup)
			g := db.Serve(testkit.Env{"SYNCGATE_WATCH_RECHECK": "1s"})
			var streams []*stream
			for n := range crowd {
				streams = append(streams, watch(t, g.Model(testkit.NewUser(fmt.Sprint("u", n)), testkit.OverConnect)))
			}
			// reaches follows some users until they have these tasks, and only those.
			reaches := func(cause, want string, users ...int) {
				t.Helper()
				for _, n := range users {
					streams[n].followUntil(cause, func() bool { return strings.Join(streams[n].device.Rows("tasks").Lines(), " ") == want })
				}
			}
			after := func(sql, want string, users ...int) {
				t.Helper()
				db.Exec(sql)
				reaches(sql, want, users...)
			}
			settle()
			after("INSERT INTO tasks VALUES ('a', 'team0', '')", "a|team0|", 0, 1)
			after("INSERT INTO tasks VALUES ('b', 'team0', '')", "a|team0| b|team0|", 0, 1)
			after("UPDATE tasks SET title = 'edit'", "a|team0|edit b|team0|edit", 0, 1)
			after("UPDATE tasks SET team = 'team1' WHERE id = 'a'", "a|team1|edit", 2, 3)
			after("DELETE FROM tasks WHERE id = 'b'", "", 0, 1)

			// The team is empty, so joining it brings nothing yet. What was remembered of it must not outlast that.
			db.Exec("UPDATE members SET member = 'u4' WHERE member = 'u1'")
			settle(streams[1])
			after("INSERT INTO tasks VALUES ('c', 'team0', '')", "c|team0|", 0, 4)

			// A push of a plain edit leaves the capture trigger out.
			db.Exec("INSERT INTO members VALUES ('u2', 'team3')")
			streams[2].device.Put("tasks", "a", cells{"team": "team3"})
			streams[2].device.Push()
			reaches("a push", "a|team3|edit", 6, 7)
			after("DELETE FROM members WHERE member = 'u0'", "", 0)
			expectQuiet("other teams' writes", slices.Concat(streams[1:2], streams[5:6], streams[8:])...)
		})
	}
}

func TestAPolicyThatFailsForOneUserDelaysNoOther(t *testing.T) {
	t.Parallel()
	// The subquery keeps the planner from dividing. On a new connection that would fail a pull before there is any row.
	db := teamsDatabase(t, "title IS NULL OR team = (SELECT (100 / (auth.jwt() ->> 'n')::int)::text)", "SELECT")
	g := db.Serve()
	user := func(name string, n int) *testkit.Model {
		return g.Model(testkit.User{Subject: name, Role: "authenticated", Claims: map[string]any{"n": n}}, testkit.OverConnect)
	}
	good := watch(t, user("good", 10))
	watch(t, user("bad", 0))
	settle()
	db.Exec("INSERT INTO tasks VALUES ('a', '10', '')")
	good.followUntil("an insert", func() bool { return good.device.Has("tasks", "a") })
}

func TestWatchIgnoresAColumnThatIsLeftOutOrNotGranted(t *testing.T) {
	db, g := serveProjects(t)
	db.Exec("REVOKE ALL ON tasks FROM authenticated; GRANT SELECT (id, owner, project, title) ON tasks TO authenticated")
	device := g.Model(ann, testkit.OverConnect)
	device.Subset = subsetOf(parts{"tasks": columns("project"), "comments": {None: true}})
	s := watch(t, device)
	settle()
	db.Exec("UPDATE tasks SET title = 'x', code = lower(code)")
	expectQuiet("columns that it does not hold", s)
	db.Exec("UPDATE tasks SET project = NULL WHERE id = 't1'")
	s.followUntil("a column that it holds", func() bool { return device.Rows("tasks")[0][2].IsNull() })
}

func TestACrowdOfPullsLeavesRoomForAPush(t *testing.T) {
	t.Parallel()
	db := teamsDatabase(t, "is_member(team)", "CREATE TABLE notes (id text PRIMARY KEY); GRANT ALL ON notes TO authenticated")
	db.Enable("notes")
	g := db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=4"})
	pusher, pulled := g.Model(ann, testkit.OverConnect), make(chan error)
	pusher.Sync()
	var devices []*testkit.Model
	for n := range crowd {
		devices = append(devices, g.Model(testkit.NewUser(fmt.Sprint("u", n)), testkit.OverConnect))
	}
	db.Exec("INSERT INTO tasks VALUES ('a', 'team0', '')")
	// The lock makes each pull last for as long as the test needs.
	slow := db.Begin()
	slow.Exec("LOCK members")
	for _, device := range devices {
		go func() {
			_, err := device.TryPullPage()
			pulled <- err
		}()
	}
	db.AwaitLockWaits(3)
	settle()
	pusher.Put("notes", "n1", nil)
	pusher.Push()
	db.Expect("TABLE notes", "n1")
	slow.Exec("COMMIT")
	for range devices {
		testkit.Check(t, <-pulled)
	}
}
