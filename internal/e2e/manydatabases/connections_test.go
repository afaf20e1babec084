package manydatabases

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// manyNames lists one database under many names, each of which the gateway opens by itself.
func manyNames(prefix string, count int, url string) list {
	databases := list{}
	for i := range count {
		databases[fmt.Sprint(prefix, i)] = testkit.Logins{"url": url}
	}
	return databases
}

func gatewayConnections(db *testkit.Database) int64 {
	return db.Query("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usename = $1", testkit.Authenticator)[0][0].Integer()
}

func push(ctx context.Context, g *testkit.Gateway, user testkit.User, key, body string) error {
	site := testkit.NewSiteID()
	changes := []*syncgatev1.Change{testkit.Write("notes", key, testkit.Cells{"owner": user.Subject, "body": body})}
	_, err := g.Client(user).Push(ctx, connect.NewRequest(&syncgatev1.PushRequest{SiteId: site[:], Changes: changes}))
	return err
}

func TestDatabasesOpenOnDemandUnderOneCapAndCloseWhenIdle(t *testing.T) {
	t.Parallel()
	db := newNotes(t, "")
	file := testkit.NewDatabasesFile(t, manyNames("t", 200, db.URL(testkit.Authenticator)))
	g := db.Serve(file.Env(), withMetrics, testkit.Env{"SYNCGATE_MAX_CONNECTIONS": "4", "SYNCGATE_DATABASE_IDLE_TIMEOUT": "2s"})
	expectText(t, fetch(g, http.MethodGet, g.URL+"/readyz", http.Header{}, ""), "OK")
	expectText(t, metrics(g), "syncgate_databases 200", `syncgate_databases_open{listener="public"} 0`)
	if count := gatewayConnections(db); count != 0 {
		t.Errorf("a gateway without callers has %d connections", count)
	}

	watched := watch(t, g.Model(ann.In("t199"), testkit.OverGRPC))
	var callers sync.WaitGroup
	for i := range 24 {
		callers.Go(func() {
			if err := push(t.Context(), g, ann.In(fmt.Sprint("t", i%12)), fmt.Sprint("new", i), ""); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	testkit.Eventually(t, "the connections are within the cap", func() bool { return gatewayConnections(db) <= 4 })
	db.Expect("SELECT count(*) FROM notes", "25")
	expectWake(t, watched)

	awaitText(t, `syncgate_databases_open{listener="public"} 1`+"\n", func() string { return metrics(g) })
	testkit.Check(t, watched.Close())
	awaitText(t, `syncgate_databases_open{listener="public"} 0`, func() string { return metrics(g) })
	testkit.Eventually(t, "no connection is left", func() bool { return gatewayConnections(db) == 0 })
	expectText(t, pull(t, g, ann.In("t3")), "new23")
}

func TestMoreWatchedDatabasesThanConnectionsAllHearOfChanges(t *testing.T) {
	t.Parallel()
	db := newNotes(t, "")
	g := db.Serve(testkit.NewDatabasesFile(t, manyNames("t", 3, db.URL(testkit.Authenticator))).Env(), testkit.Env{"SYNCGATE_MAX_CONNECTIONS": "1"})
	var streams []*stream
	for i := range 3 {
		streams = append(streams, watch(t, g.Model(ann.In(fmt.Sprint("t", i)), testkit.OverGRPC)))
	}
	db.Exec("UPDATE notes SET body = 'changed'")
	for _, s := range streams {
		expectWake(t, s)
	}
}

func TestADatabaseThatIsDownSlowOrUnmigratedFailsOnlyItsOwnUsers(t *testing.T) {
	t.Parallel()
	healthy, locked := newNotes(t, "healthy"), newNotes(t, "")
	silent, accepted := newSilentServer(t)
	// One server hangs, with more databases on it than the gateway has connections.
	databases := manyNames("hanging", 30, "postgres://nobody@"+silent+"/app?sslmode=disable&connect_timeout=60")
	databases["healthy"], databases["locked"] = healthy.Logins(), locked.Logins()
	databases["unmigrated"] = healthy.Cluster.NewEmptyDatabase(t).Logins()
	databases["gone"] = testkit.Logins{"url": strings.Replace(healthy.URL(testkit.Authenticator), healthy.Name, "gone", 1)}
	databases["misspelt"] = testkit.Logins{"url": "postgres://user:hunter2@127.0.0.1:port/app"}
	g := healthy.Serve(testkit.NewDatabasesFile(t, databases).Env(), testkit.Env{"SYNCGATE_MAX_CONNECTIONS": "20", "SYNCGATE_PUSH_MEMORY_BYTES": "40000000"})

	expectText(t, pull(t, g, ann.In("unmigrated")), "internal")
	expectText(t, pull(t, g, ann.In("gone")), "unavailable")
	expectText(t, pull(t, g, ann.In("misspelt")), "unavailable")
	expectText(t, g.Log(), `"database":"unmigrated"`, "run: syncgate migrate", `"database":"gone"`, `"database":"misspelt"`)

	stuck, giveUp := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	defer callers.Wait()
	defer giveUp()
	locked.Begin().Exec("SELECT FROM notes FOR UPDATE")
	large := strings.Repeat("x", 2<<20)
	for range 8 {
		callers.Go(func() { _ = push(stuck, g, ann.In("locked"), "n1", large) })
	}
	locked.AwaitLockWaits(1)
	for i := range 30 {
		callers.Go(func() { _ = push(stuck, g, ann.In(fmt.Sprint("hanging", i)), "n1", "") })
	}
	testkit.Eventually(t, "the hanging server has its share of the connections", func() bool { return accepted.Load() >= 16 })

	testkit.Check(t, push(t.Context(), g, ann.In("healthy"), "n2", large))
	expectText(t, fetch(g, http.MethodGet, g.URL+"/readyz", http.Header{}, ""), "OK")
	if strings.Contains(g.Log(), "hunter2") || accepted.Load() >= 20 {
		t.Errorf("the hanging server got %d connections, and the log is: %s", accepted.Load(), g.Log())
	}
}
