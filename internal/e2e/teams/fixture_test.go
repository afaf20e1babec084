package teams

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

type (
	cells = testkit.Cells
	part  = syncgatev1.TableSubset
	parts = map[string]*part
)

const (
	eq, ne = syncgatev1.Operator_OPERATOR_EQ, syncgatev1.Operator_OPERATOR_NE
	gt, lt = syncgatev1.Operator_OPERATOR_GT, syncgatev1.Operator_OPERATOR_LT
	gte    = syncgatev1.Operator_OPERATOR_GTE
	lte    = syncgatev1.Operator_OPERATOR_LTE

	// quietSpell is how long a stream must say nothing to count as asleep. A slow machine can only hide a fault.
	quietSpell   = 300 * time.Millisecond
	wakePatience = 20 * time.Second
)

var ann = testkit.NewUser("ann")

// projectsSchema has three levels. Comments name their task by its code, which is not its primary key.
const projectsSchema = `
	CREATE TABLE projects (id text PRIMARY KEY, owner text, status text);
	CREATE TABLE tasks (id text PRIMARY KEY, owner text, project text REFERENCES projects ON DELETE CASCADE, title text, code text UNIQUE);
	CREATE TABLE comments (id text PRIMARY KEY, task text REFERENCES tasks (code) ON DELETE CASCADE ON UPDATE CASCADE, body text);
	CREATE INDEX ON tasks (project);
	ALTER TABLE projects ENABLE ROW LEVEL SECURITY;
	ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
	CREATE POLICY own ON projects USING (owner = auth.user_id());
	CREATE POLICY own ON tasks USING (owner = auth.user_id());
	GRANT ALL ON projects, tasks, comments TO authenticated;
	INSERT INTO projects VALUES ('p1', 'ann', 'open'), ('p2', 'ann', 'closed'), ('p3', 'bob', 'open');
	INSERT INTO tasks VALUES ('t1', 'ann', 'p1', 'one', 'T1'), ('t2', 'ann', 'p2', 'two', 'T2'), ('t3', 'ann', 'p3', 'three', 'T3');
	INSERT INTO comments VALUES ('c1', 'T1', ''), ('c2', 'T2', ''), ('c3', 'T3', '')`

func serveProjects(t *testing.T) (*testkit.Database, *testkit.Gateway) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(projectsSchema)
	db.Enable("projects", "tasks", "comments")
	return db, db.Serve()
}

func subsetOf(tables parts) *syncgatev1.Subset { return &syncgatev1.Subset{Tables: tables} }

func where(column string, operator syncgatev1.Operator, values ...any) *part {
	return &part{Where: []*syncgatev1.Condition{testkit.Condition(column, operator, values...)}}
}

func columns(names ...string) *part { return &part{Columns: &syncgatev1.ColumnList{Names: names}} }

// openProjects is the open projects, with their tasks and those tasks' comments.
func openProjects() *syncgatev1.Subset {
	return subsetOf(parts{"projects": where("status", eq, "open"), "tasks": {Via: "project"}, "comments": {Via: "task"}})
}

// keysIn returns the first column of some tables on a device, in order.
func keysIn(device *testkit.Model, tables ...string) (keys []string) {
	for _, table := range tables {
		for _, row := range device.Rows(table) {
			keys = append(keys, row[0].Data())
		}
	}
	slices.Sort(keys)
	return keys
}

func expectKeys(t *testing.T, what string, got []string, want string) {
	t.Helper()
	if slices.Sort(got); strings.Join(got, " ") != want {
		t.Fatalf("%s: got %q, want %q", what, strings.Join(got, " "), want)
	}
}

// stream is a device's open call of Watch.
type stream struct {
	t       *testing.T
	device  *testkit.Model
	changed chan struct{}
}

func watch(t *testing.T, device *testkit.Model) *stream {
	t.Helper()
	device.Sync()
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	request := &syncgatev1.WatchRequest{SiteId: device.Site[:], Cursor: device.PullPage().Cursor, Subset: device.Subset}
	opened, err := device.Gateway.GRPCClient(device.User).Watch(ctx, connect.NewRequest(request))
	testkit.Check(t, err)
	if !opened.Receive() {
		t.Fatalf("the stream ended at once: %v", opened.Err())
	}
	s := &stream{t, device, make(chan struct{}, 1000)}
	go func() {
		for opened.Receive() {
			if opened.Msg().GetChanged() {
				s.changed <- struct{}{}
			}
		}
	}()
	return s
}

// followUntil pulls only when the stream says so, until the device has what is wanted.
func (s *stream) followUntil(cause string, isDone func() bool) {
	s.t.Helper()
	for !isDone() {
		select {
		case <-s.changed:
			s.device.Pull()
		case <-time.After(wakePatience):
			s.t.Fatalf("%s did not wake the stream of %s", cause, s.device)
		}
	}
}

// settle drops the notices that are still on their way for what has been pulled.
func settle(streams ...*stream) {
	time.Sleep(quietSpell)
	for _, s := range streams {
		for len(s.changed) > 0 {
			<-s.changed
		}
	}
}

func expectQuiet(cause string, streams ...*stream) {
	time.Sleep(quietSpell)
	for _, s := range streams {
		if s.t.Helper(); len(s.changed) > 0 {
			s.t.Fatalf("%s woke the stream of %s", cause, s.device)
		}
	}
}
