package faults

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestEachStepOfASyncCanGoToAnotherReplica(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	front := newBalancer(t, db.ServeProgram(), db.ServeProgram())

	// With one client, the balancer's turns alternate between the steps of its sync.
	phone, steps := front.StockClient(alice), 0
	phone.LoseReply = func(_, url string) bool {
		if steps++; !strings.HasPrefix(url, front.URL) {
			t.Errorf("%s goes around the balancer", url)
		}
		return false
	}
	db.Exec("INSERT INTO items VALUES ('down', 'alice', 0, 1)")
	phone.Put("items", "up", item(alice, 1))
	phone.Sync()
	if steps < 5 {
		t.Errorf("the sync took %d requests, want at least upload, PUT, apply, check and GET", steps)
	}
	phone.Expect("items", "down|alice|0|1", "up|alice|0|1")
	phone.ExpectInSync()

	load := newModelLoad(t, front.Gateway)
	load.start()
	load.advance(8)
	load.finish()
	load.expectFailures(false)
}

func TestSIGTERMDrainsAPushAndEndsStreams(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, testkit.SharedCluster(t))
	program := db.ServeProgram()
	stream := watch(t, program.Model(bob, testkit.OverGRPC))
	blocker, pushed := blockedPush(db, program.Model(alice, testkit.OverConnect), 1)

	program.Terminate()
	for stream.Receive() {
		t.Logf("before its end the stream said {%v}", stream.Msg())
	}
	if connect.CodeOf(stream.Err()) != connect.CodeUnavailable {
		t.Errorf("the stream ended with %v, want unavailable, on which clients reconnect", stream.Err())
	}
	blocker.Close()
	testkit.Check(t, <-pushed)
	program.AwaitExit()
	db.Expect(blockedRows, "first|1", "second|1")
}

func TestProgramOlderThanItsDatabaseSaysSo(t *testing.T) {
	t.Parallel()
	const advice = "upgrade the program"
	db := newDatabase(t, testkit.SharedCluster(t))
	phone := db.ServeProgram().Model(alice, testkit.OverConnect)
	db.Exec("UPDATE syncgate.schema_version SET version = version + 1")

	migrate := testkit.Command(t, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}, "migrate")
	if output, err := migrate.CombinedOutput(); err == nil || !bytes.Contains(output, []byte(advice)) {
		t.Errorf("migrate ended with %v and said: %s", err, output)
	}
	phone.Put("items", "kept", item(alice, 1))
	for _, gateway := range []*testkit.Gateway{phone.Gateway, db.ServeProgram().Gateway} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, gateway.URL+"/readyz", nil)
		testkit.Check(t, err)
		reply, err := http.DefaultClient.Do(request)
		testkit.Check(t, err)
		testkit.Check(t, reply.Body.Close())
		if reply.StatusCode != http.StatusServiceUnavailable {
			t.Errorf("/readyz is %s", reply.Status)
		}
		phone.Gateway = gateway
		if tryPush(phone) == nil {
			t.Fatal("a push was applied to a schema that the program does not know")
		}
		testkit.Eventually(t, "the log says what to do", func() bool { return strings.Contains(gateway.Log(), advice) })
	}

	db.Exec("UPDATE syncgate.schema_version SET version = version - 1")
	phone.Sync()
	db.Expect("SELECT id FROM items", "kept")
}
