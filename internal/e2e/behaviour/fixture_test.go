package behaviour

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var alice, bob = testkit.NewUser("a"), testkit.NewUser("b")

type cells = testkit.Cells

func note(owner, body string) cells { return cells{"owner": owner, "body": body} }

// privateTable returns the script for a table whose columns include owner, and whose rows only their owners can use.
func privateTable(name, columns string) string {
	return fmt.Sprintf(`
		CREATE TABLE %[1]s (%[2]s);
		ALTER TABLE %[1]s ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON %[1]s USING (owner = auth.user_id());
		GRANT SELECT, INSERT, UPDATE, DELETE ON %[1]s TO authenticated;`, name, columns)
}

// citextKeys gives a table's column id a type whose index row-level security does not let a caller search.
func citextKeys(table string) string {
	return ";CREATE EXTENSION IF NOT EXISTS citext; ALTER TABLE " + table + " ALTER id TYPE citext;"
}

// forceRowSecurity makes a table's policies bind its owner too, who keeps every row through a policy.
func forceRowSecurity(table string) string {
	return fmt.Sprintf(";ALTER TABLE %[1]s FORCE ROW LEVEL SECURITY; CREATE POLICY setup ON %[1]s TO app_owner USING (true);", table)
}

// manyNotes returns a statement that gives owner this many notes, with the keys owner1, owner2 and so on.
func manyNotes(owner string, count int) string {
	return fmt.Sprintf("INSERT INTO notes SELECT '%[1]s' || n, '%[1]s', md5(n::text) FROM generate_series(1, %d) n", owner, count)
}

func overEachTransport(t *testing.T, test func(*testing.T, testkit.Transport)) {
	t.Parallel()
	for _, transport := range testkit.Transports {
		t.Run(transport.String(), func(t *testing.T) { test(t, transport) })
	}
}

// caller is a device that keeps no rows and sends exactly the requests that a test gives it.
type caller struct {
	t       *testing.T
	gateway *testkit.Gateway
	user    testkit.User
	site    payload.SiteID
}

func newCaller(t *testing.T, g *testkit.Gateway, user testkit.User) caller {
	return caller{t, g, user, testkit.NewSiteID()}
}

func (c caller) tryPush(request *syncgatev1.PushRequest) (*syncgatev1.PushResponse, error) {
	request.SiteId = c.site[:]
	reply, err := c.gateway.Client(c.user).Push(c.t.Context(), connect.NewRequest(request))
	if err != nil {
		return nil, err
	}
	return reply.Msg, nil
}

func (c caller) pushVersion(version int64, changes ...*syncgatev1.Change) *syncgatev1.PushResponse {
	c.t.Helper()
	reply, err := c.tryPush(&syncgatev1.PushRequest{Changes: changes, Version: version})
	testkit.Check(c.t, err)
	return reply
}

func (c caller) push(changes ...*syncgatev1.Change) *syncgatev1.PushResponse {
	c.t.Helper()
	return c.pushVersion(0, changes...)
}

// pushLater starts a push that may have to wait for a lock.
func (c caller) pushLater(changes ...*syncgatev1.Change) (wait func()) {
	return inBackground(c.t, func() error {
		_, err := c.tryPush(&syncgatev1.PushRequest{Changes: changes})
		return err
	})
}

// inBackground starts work, and returns a function that waits for it to succeed.
func inBackground(t *testing.T, work func() error) (wait func()) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return func() {
		t.Helper()
		testkit.Check(t, <-done)
	}
}

// expectPush checks a push's counts, and its rejections in any order, each written as "notes 'n1' DENIED".
func expectPush(t *testing.T, reply *syncgatev1.PushResponse, applied, stale int64, rejections ...string) {
	t.Helper()
	var got []string
	for _, r := range reply.GetRejections() {
		var key []string
		for _, v := range r.GetKey() {
			key = append(key, testkit.ValueOf(v).String())
		}
		got = append(got, fmt.Sprint(r.GetTable(), " ", strings.Join(key, ","), " ", strings.TrimPrefix(r.GetReason().String(), "REASON_")))
	}
	slices.Sort(got)
	slices.Sort(rejections)
	if reply.GetAppliedRows() != applied || reply.GetStaleRows() != stale || !slices.Equal(got, rejections) || !reply.GetAcknowledged() {
		t.Fatalf("got the reply {%v}\nwant it acknowledged, with %d applied, %d stale and the rejections %q", reply, applied, stale, rejections)
	}
}

func expectNothing(t *testing.T, what string, changes []payload.Change) {
	t.Helper()
	if len(changes) > 0 {
		t.Fatalf("%s: got %d changes, want none; the first is %+v", what, len(changes), changes[0])
	}
}

// expectCode checks an RPC's error code, and that its message has the given words.
func expectCode(t *testing.T, err error, code connect.Code, words string) {
	t.Helper()
	if err == nil || connect.CodeOf(err) != code || !strings.Contains(err.Error(), words) {
		t.Fatalf("got the error %v, want %v with %q", err, code, words)
	}
}

// expectStatus is expectCode for the stock routes.
func expectStatus(t *testing.T, err error, status int, words string) {
	t.Helper()
	if got, ok := errors.AsType[*testkit.StatusError](err); !ok || got.Status != status || !strings.Contains(got.Body, words) {
		t.Fatalf("got the error %v, want HTTP %d with %q", err, status, words)
	}
}
