package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/syncgate/syncgate/internal/localpg"
	"github.com/syncgate/syncgate/internal/nodejs"
)

// peer is Zero beside our clients, on one database. Zero replicates plain_items, and ours sync the same rows from items.
type peer struct {
	// platform is our TypeScript client under Node.js, where Zero's runs too.
	platform
	url string
}

// zero compares first syncs and live queries with Zero's.
func (b *bench) zero() {
	if b.zeroDir == "" {
		b.row("Zero", "skipped: -zero names no folder", "", "", "")
		return
	}
	// Zero needs logical replication, which would slow the other workloads down.
	own, dir := *b, must(os.MkdirTemp(b.dir, "peer-"))
	check(os.Chmod(dir, 0o755))
	own.postgres = must(localpg.Start(b.ctx, localpg.Options{Dir: dir, Durable: true, Settings: b.postgresSettings("logical")}))
	defer func() { b.ratios = own.ratios; check(own.postgres.Stop()) }()
	node, s := must(nodejs.Find(b.ctx)), own.newStage("builtin", ownerPolicy)
	defer s.close()
	p := peer{platform: platform{s, "Node.js", "", node, must(node.BuildClient(b.ctx))}}

	users := map[int]string{}
	sizes := []int{1, b.count(10_000), b.count(100_000)}
	for _, rows := range sizes {
		users[rows] = s.newUser()
		s.fill("items", users[rows], rows, 1)
		s.fill("plain_items", users[rows], rows, 1)
	}
	s.exec("CREATE INDEX ON plain_items (owner, id); CREATE PUBLICATION for_zero FOR TABLE plain_items")
	s.exec("VACUUM ANALYZE")
	defer p.startServers(dir)()

	p.firstSyncs(users[sizes[1]], sizes[1], 0)
	p.firstSyncs(users[sizes[2]], sizes[2], 1/2.5)
	p.liveQueries("of one row", users[1], b.count(200), commitGap, 1)
	p.liveQueries(fmt.Sprintf("of %d rows", sizes[1]), users[sizes[1]], b.count(100), commitGap, 0)
	// The gateway polls less often the longer nothing is written.
	p.liveQueries("of one row, written once a second,", users[1], b.count(60), time.Second, 0)
	p.liveQueries("of one row, written every six seconds,", users[1], b.count(30), 6*time.Second, 0)
}

// requireOnlyLoopback is needed because zero-cache listens on every interface, and has no setting against that.
func requireOnlyLoopback() error {
	interfaces, err := net.Interfaces()
	for _, one := range interfaces {
		if one.Flags&net.FlagUp != 0 && one.Flags&net.FlagLoopback == 0 {
			return fmt.Errorf("the server of Zero would listen on %s; run the benchmark in a network namespace that has only loopback, "+
				"as docs/performance.md shows", one.Name)
		}
	}
	return err
}

func (p peer) startZero() clientProcess { return p.startScript("zero.mjs", p.zeroDir) }

// startServers returns once zero-cache has copied the table and listens.
func (p *peer) startServers(dir string) (stop func()) {
	const address = "127.0.0.1:4848"
	queries := p.startZero()
	queriesURL := fmt.Sprintf("http://127.0.0.1:%.0f/", queries.run("serveQueries", nil)[0])
	log := must(os.Create(filepath.Join(dir, "zero.log")))
	cache := p.node.Command(p.ctx, dir, "node", filepath.Join(p.zeroDir, "node_modules", ".bin", "zero-cache"))
	cache.Env = append(cache.Env, "ZERO_ENABLE_TELEMETRY=false", "DO_NOT_TRACK=1", "NODE_ENV=production", "ZERO_LOG_LEVEL=warn",
		"ZERO_UPSTREAM_DB="+p.admin.Config().ConnString(), "ZERO_APP_PUBLICATIONS=for_zero", "ZERO_REPLICA_FILE="+filepath.Join(dir, "replica.db"),
		"ZERO_ADMIN_PASSWORD=bench", "ZERO_QUERY_URL="+queriesURL, "ZERO_MUTATE_URL="+queriesURL)
	// A kill would leave its workers running.
	cache.Stdout, cache.Stderr, cache.WaitDelay = log, log, time.Minute
	cache.Cancel = func() error { return cache.Process.Signal(syscall.SIGTERM) }
	check(cache.Start())
	stop = func() {
		_, _, _ = cache.Cancel(), cache.Wait(), log.Close()
		queries.stop()
	}
	for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline) && p.ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
		if conn, err := new(net.Dialer).DialContext(p.ctx, "tcp", address); err == nil {
			p.url = "http://" + address
			check(conn.Close())
			return stop
		}
	}
	stop()
	check(errors.New("zero-cache has not started: " + string(must(os.ReadFile(log.Name())))))
	return nil
}

func (p peer) zeroOptions(user string) map[string]any {
	return map[string]any{"url": p.url, "user": user}
}

func (p peer) firstSyncs(user string, rows int, target float64) {
	var underNode, inGo, inZero, ourMemory, zeroMemory samples
	sync := func(c clientProcess, options map[string]any, times, memory *samples) {
		result := c.run("firstSync", options)
		expect("rows synced", int(result[1]), rows)
		*times, *memory = append(*times, result[0]), append(*memory, c.run("memory", nil)[0]/(1<<20))
		c.stop()
		// Its server may still be tidying up.
		time.Sleep(2 * time.Second)
	}
	for range p.runs {
		sync(p.startZero(), p.zeroOptions(user), &inZero, &zeroMemory)
		sync(p.start(), p.options(user), &underNode, &ourMemory)
		c := p.openWithGo(user, "", false)
		inGo = append(inGo, c.opening+c.run(goTask{Name: "sync"}).Milliseconds)
		c.close()
	}
	p.compare(fmt.Sprintf("Node.js: first sync of %d rows, against Zero", rows), underNode, inZero, target)
	p.compare(fmt.Sprintf("Go: first sync of %d rows, against Zero", rows), inGo, inZero, target)
	p.row("Node.js: memory for that, against Zero", figure(ourMemory.median())+" MiB", figure(zeroMemory.median())+" MiB", "", "")
}

// liveQueries writes to each side's table in turn.
func (p peer) liveQueries(what, user string, commits int, gap time.Duration, target float64) {
	ours, theirs := p.start(), p.startZero()
	defer ours.stop()
	defer theirs.stop()
	ours.run("watch", p.options(user))
	theirs.run("watch", p.zeroOptions(user))
	p.commitTimes(user, commits, gap, "items", "plain_items")
	measured, against := p.delaysOf(ours.run("delays", nil), commits), p.delaysOf(theirs.run("delays", nil), commits)
	for _, at := range []struct{ quantile, target float64 }{{0.5, 0}, {0.95, target}} {
		p.compare(fmt.Sprintf("Commit to a live query %s at p%.0f, against Zero", what, 100*at.quantile),
			samples{measured.quantile(at.quantile)}, samples{against.quantile(at.quantile)}, at.target)
	}
}
