package cost

import (
	"context"
	"fmt"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestWatchReadsLittleForACommitOfOneRow(t *testing.T) {
	for _, kind := range []keyKind{textKey, numericKey} {
		t.Run(kind.name, func(t *testing.T) {
			s := newScene(t, kind, misleading)
			s.checkWatch(1, 1)
		})
	}
}

// checkWatch counts all that is read from a commit until its notice, while another user watches too.
// A commit that lands during a poll is looked at twice. The limit for a large one has room for that, and a small one
// needs the allowance of some spare rows.
func (s *scene) checkWatch(rows, spareRows int) {
	ctx, stop := context.WithCancel(s.t.Context())
	defer stop()
	s.watch(ctx, s.gateway.Model(testkit.NewUser("neighbour"), testkit.OverConnect))
	await := s.watch(ctx, s.phone)
	s.awaitIdlePolls()

	s.expectCost("Watch", rows+spareRows, func() {
		s.Exec(fmt.Sprintf("INSERT INTO lists SELECT %s, 'caller', 'watched' FROM generate_series(%d, %d) n",
			s.kind.list("$value"), firstFree+1, firstFree+rows))
		await()
		// The notice can come before its poll has ended, and only then does PostgreSQL report what that has read.
		s.awaitIdlePolls()
	})
	s.pull()
	s.expectBodies("lists", "watched", rows)
}

// awaitIdlePolls waits out the gateway's first poll, which wakes every stream without a look at the rows.
// That poll and the two streams take three transactions, so a fourth is a later poll.
func (s *scene) awaitIdlePolls() {
	superuser := s.Login(testkit.Superuser)
	defer superuser.Close()
	since, ended := superuser.Query("SELECT now()::text").Lines()[0], 0
	testkit.Eventually(s.t, "the gateway has ended four transactions", func() bool {
		for _, at := range superuser.Query(`
			SELECT state_change::text FROM pg_stat_activity
			WHERE datname = current_database() AND usename = $1 AND state = 'idle' AND state_change > $2::text::timestamptz`,
			testkit.Authenticator, since).Lines() {
			since, ended = at, ended+1
		}
		return ended >= 4
	})
}

// watch opens a device's stream, and returns a function that waits until it tells of a change.
func (s *scene) watch(ctx context.Context, device *testkit.Model) (await func()) {
	device.Pull()
	request := &syncgatev1.WatchRequest{SiteId: device.Site[:], Cursor: device.PullPage().Cursor}
	stream, err := s.gateway.GRPCClient(device.User).Watch(ctx, connect.NewRequest(request))
	testkit.Check(s.t, err)
	if !stream.Receive() || stream.Msg().GetChanged() {
		s.t.Fatalf("the stream began with {%v} and the error %v, want a heartbeat", stream.Msg(), stream.Err())
	}
	return func() {
		for !stream.Msg().GetChanged() {
			if !stream.Receive() {
				s.t.Fatalf("the stream ended: %v", stream.Err())
			}
		}
	}
}
