package connections_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/connections"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestPoolsUnderACapLendOnlyTheirOwnCleanConnectionsAndStayWithinIt(t *testing.T) {
	const limit = 5
	db, under := testkit.SharedCluster(t).NewEmptyDatabase(t), connections.NewCap(limit)
	var pools []connections.Pool
	for i := range 7 {
		source, err := connections.NewSource(fmt.Sprint(db.URL(testkit.Owner), "&application_name=pool", i), connections.Auto)
		testkit.Check(t, err)
		pools = append(pools, under.NewPool(source))
	}
	var lent, opened sync.Map
	use := func(random *rand.Rand) {
		// Most go to the first pools, so that these reuse connections.
		at := random.IntN(1 + random.IntN(len(pools)))
		ctx, cancel := context.WithTimeout(t.Context(), []time.Duration{time.Millisecond, time.Minute, time.Minute}[random.IntN(3)])
		defer cancel()
		conn, release, err := pools[at].Acquire(ctx)
		if err != nil {
			if deadline, _ := ctx.Deadline(); time.Until(deadline) > time.Second {
				t.Error(err)
			}
			return
		}
		defer release()
		if _, isLent := lent.Swap(conn, true); isLent || conn.PgConn().TxStatus() != 'I' || conn.PgConn().ParameterStatus("application_name") != fmt.Sprint("pool", at) {
			t.Errorf("pool %d has lent a connection that is in use, in a transaction, or another pool's", at)
			return
		}
		defer lent.Delete(conn)
		opened.Store(conn.PgConn().CleanupDone(), true)
		if open := countOpen(&opened); open > limit {
			t.Errorf("%d connections are open", open)
		}
		_, _ = conn.Exec(ctx, []string{"SELECT", "SELECT", "SELECT pg_sleep(0.002)", "SELECT", "BEGIN"}[random.IntN(5)])
		if random.IntN(20) == 0 {
			pools[at].Reset()
		}
	}
	var callers sync.WaitGroup
	for seed := range uint64(8) {
		callers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for range 25 {
				use(random)
			}
		})
	}
	callers.Wait()
	under.CloseUnused(0)
	under.Wait()
	if open := countOpen(&opened); open > 0 {
		t.Errorf("%d connections are left", open)
	}
}

// countOpen counts the channels that are not closed. It lists them first, so that those counted were all open at one moment.
func countOpen(channels *sync.Map) (open int) {
	var listed []chan struct{}
	for channel := range channels.Range {
		listed = append(listed, channel.(chan struct{}))
	}
	for _, channel := range listed {
		select {
		case <-channel:
		default:
			open++
		}
	}
	return open
}
