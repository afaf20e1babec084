package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"connectrpc.com/connect"
	"github.com/jackc/pgx/v5"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/payload"
)

const (
	fleetConnections = 50
	fleetIdleTimeout = 10 * time.Second
	fleetRows        = 100
)

// fleet is a gateway in front of many copies of a stage's database, on one server.
type fleet struct {
	*stage
	cluster *pgx.Conn
	names   []string
}

// manyDatabases measures what a database costs while it is quiet, in use and watched, and what a request costs each side.
func (b *bench) manyDatabases() {
	f := b.newFleet(max(b.count(200), 2))
	defer f.close()
	f.serve(f.names[:1])
	alone := f.gateway.Memory("VmRSS")
	f.serve(f.names)
	quiet := f.gateway.Memory("VmRSS")
	b.state("Memory with one quiet database", alone/(1<<20), 0, " MiB")
	b.state(fmt.Sprintf("Memory with %d quiet databases", len(f.names)), quiet/(1<<20), 0, " MiB")

	var first, later samples
	for _, name := range f.names {
		first = append(first, milliseconds(func() { f.deviceIn(name, "ann").pull(fleetRows * cellsPerRow) }))
		later = append(later, milliseconds(func() { f.deviceIn(name, "ann").pull(fleetRows * cellsPerRow) }))
	}
	b.compare("First pull of 100 rows from a closed database, against an open one", first, later, 0)
	b.state("Memory for each open database", (f.gateway.Memory("VmRSS")-quiet)/1000/float64(len(f.names)), 0, " KB")
	b.state(fmt.Sprintf("Connections then, under a cap of %d", fleetConnections), f.connections(), 0, "")
	time.Sleep(fleetIdleTimeout + 2*time.Second)
	b.state("Connections once they have been idle", f.connections(), 0, "")

	f.requestCosts(f.names[:min(20, len(f.names))])
	f.watchCosts(f.names[:min(fleetConnections*4/5, len(f.names))])
	f.watchCosts(f.names)
}

func (b *bench) newFleet(count int) *fleet {
	f := &fleet{stage: b.newStage("builtin", ownerPolicy), cluster: must(pgx.Connect(b.ctx, b.postgres.SuperuserURL("postgres")))}
	f.fill("items", "ann", fleetRows, 1)
	// A template may have no connections.
	f.serve(nil)
	check(f.admin.Close(b.ctx))
	for i := range count {
		f.names = append(f.names, fmt.Sprint("tenant", i))
		must(f.cluster.Exec(b.ctx, fmt.Sprintf("CREATE DATABASE %s TEMPLATE %s", f.names[i], f.admin.Config().Database)))
	}
	must(f.cluster.Exec(b.ctx, "CHECKPOINT"))
	return f
}

func (f *fleet) close() {
	f.gateway.Stop()
	for _, name := range f.names {
		_, _ = f.cluster.Exec(f.ctx, "DROP DATABASE "+name+" WITH (FORCE)")
	}
	_ = f.cluster.Close(f.ctx)
}

// serve replaces the gateway with one for these databases.
func (f *fleet) serve(names []string) {
	list, path := map[string]map[string]string{}, filepath.Join(f.dir, "databases.json")
	for _, name := range names {
		list[name] = map[string]string{"url": f.postgres.URL(login, childproc.Secret, name)}
	}
	f.gateway.Stop()
	check(os.WriteFile(path, must(json.Marshal(list)), 0o600))
	f.gateway = must(childproc.StartGateway(f.ctx, "", f.profile, os.Stderr, "SYNCGATE_DATABASES_FILE="+path, "SYNCGATE_DATABASE_CLAIM=tenant",
		fmt.Sprint("SYNCGATE_MAX_CONNECTIONS=", fleetConnections), fmt.Sprint("SYNCGATE_DATABASE_IDLE_TIMEOUT=", fleetIdleTimeout)))
}

func (f *fleet) deviceIn(database, user string) *device {
	return f.newDeviceWith(map[string]any{"sub": user, "tenant": database})
}

func (f *fleet) connections() (count float64) {
	check(f.cluster.QueryRow(f.ctx, "SELECT count(*) FROM pg_stat_activity WHERE usename = $1", login).Scan(&count))
	return count
}

// processorTimes returns the milliseconds that the gateway and all of PostgreSQL's processes run for during work.
func (f *fleet) processorTimes(work func()) (gateway, postgres float64) {
	postgresTime := func() (total time.Duration) {
		rows, _ := f.cluster.Query(f.ctx, `SELECT pid FROM pg_stat_activity UNION SELECT split_part(pg_read_file('postmaster.pid'), E'\n', 1)::int`)
		for _, pid := range must(pgx.CollectRows(rows, pgx.RowTo[int])) {
			total += childproc.ProcessorTimeOf(pid)
		}
		return total
	}
	gatewayBefore, postgresBefore := f.gateway.ProcessorTime(), postgresTime()
	work()
	return 1000 * (f.gateway.ProcessorTime() - gatewayBefore).Seconds(), 1000 * (postgresTime() - postgresBefore).Seconds()
}

// requestCosts sends one request at a time, to each of the databases in turn.
func (f *fleet) requestCosts(names []string) {
	var writers, readers []*device
	row, version := newItems("bob", 1), int64(1)
	for i, name := range names {
		writers, readers = append(writers, f.deviceIn(name, "bob")), append(readers, f.deviceIn(name, "bob"))
		writers[i].push(row.payload().Encode(), 1)
		readers[i].pull(cellsPerRow)
	}
	push := func(i int) {
		version++
		writers[i].push(payload.New(cell(row.ids[0], "count", payload.Integer(version), version)).Encode(), 1)
	}
	for _, step := range []struct {
		name string
		work func(i int)
	}{
		{"a one-cell push and its pull", func(i int) { push(i); readers[i].pull(1) }},
		{"an idle poll", func(i int) { readers[i].pull(0) }},
		{"a one-cell push", push},
	} {
		var inGateway, inPostgres samples
		requests := f.count(50) * len(names)
		for range f.runs + 1 {
			gateway, postgres := f.processorTimes(func() {
				for n := range requests {
					step.work(n % len(names))
				}
			})
			inGateway, inPostgres = append(inGateway, gateway/float64(requests)), append(inPostgres, postgres/float64(requests))
		}
		// The first run only warms up.
		f.compare("Processor time for "+step.name+": PostgreSQL against the gateway", inPostgres[1:], inGateway[1:], 0)
	}
}

// watchCosts opens one stream on each of the databases.
func (f *fleet) watchCosts(names []string) {
	f.serve(f.names)
	ctx, stop := context.WithCancel(f.ctx)
	defer stop()
	user := fmt.Sprint("watcher of ", len(names))
	var streams []*connect.ServerStreamForClient[syncgatev1.WatchResponse]
	for i, name := range names {
		d := f.deviceIn(name, user)
		streams = append(streams, must(d.client.Watch(ctx, connect.NewRequest(&syncgatev1.WatchRequest{SiteId: d.site}))))
		if !streams[i].Receive() {
			check(errors.Join(errors.New("a stream ended at once"), streams[i].Err()))
		}
	}
	quiet := 15 * time.Second / time.Duration(f.scale)
	time.Sleep(quiet)
	gateway, postgres := f.processorTimes(func() { time.Sleep(quiet) })
	label := fmt.Sprintf("%d watched databases under a cap of %d: ", len(names), fleetConnections)
	f.state(label+"the gateway's use of one core while idle", gateway/10/quiet.Seconds(), 0, "%")
	f.state(label+"PostgreSQL's", postgres/10/quiet.Seconds(), 0, "%")

	var delays samples
	for i := 0; i < len(names); i += max(len(names)/10, 1) {
		conn := must(pgx.Connect(f.ctx, f.postgres.SuperuserURL(names[i])))
		must(conn.Exec(f.ctx, "INSERT INTO items SELECT $1, $1, title, notes, count, score, done, updated FROM items LIMIT 1", user))
		delays = append(delays, milliseconds(func() {
			for !streams[i].Msg().GetChanged() {
				if !streams[i].Receive() {
					check(errors.Join(errors.New("a stream ended without a notice"), streams[i].Err()))
				}
			}
		}))
		check(conn.Close(f.ctx))
	}
	f.row(label+"commit to notice", delays.String(), "", "", "")
}
