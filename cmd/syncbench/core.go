package main

import (
	"fmt"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/syncgate/syncgate/payload"
)

// basicJobs measures pushes and pulls against the same work in plain SQL.
type basicJobs struct {
	*stage
	// prefix starts the name of each figure. Only those without one have targets.
	prefix string
}

// core returns a workload of one job, on a plain table under the owner policy.
func core(job func(basicJobs)) func(*bench) {
	return func(b *bench) {
		s := b.newStage("builtin", ownerPolicy)
		defer s.close()
		job(basicJobs{stage: s})
	}
}

func (b *bench) membership() {
	b.newStage("builtin", membershipPolicy).runBasicJobs("Membership policy: ")
}

// trigger measures a table on which no write can be predicted, so that each is read back.
func (b *bench) trigger() {
	s := b.newStage("builtin", ownerPolicy)
	s.exec(`
		CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.updated := now(); RETURN NEW; END';
		CREATE TRIGGER touch BEFORE UPDATE ON items FOR EACH ROW EXECUTE FUNCTION touch();
		CREATE TRIGGER touch BEFORE UPDATE ON plain_items FOR EACH ROW EXECUTE FUNCTION touch()`)
	s.runBasicJobs("With a trigger: ")
}

func (b *bench) extension() {
	conn := must(pgx.Connect(b.ctx, b.postgres.SuperuserURL("postgres")))
	defer conn.Close(b.ctx)
	if must(conn.Exec(b.ctx, "SELECT FROM pg_available_extensions WHERE name = 'cloudsync'")).RowsAffected() == 0 {
		b.row("Extension engine", "not installed", "", "", "")
		return
	}
	slower := *b
	slower.scale *= 10
	slower.newStage("extension", ownerPolicy).runBasicJobs("Extension: ")
}

// runBasicJobs also closes the stage.
func (s *stage) runBasicJobs(prefix string) {
	defer s.close()
	j := basicJobs{s, prefix}
	j.bulkPush()
	j.firstPull()
	j.oneCellPushes()
}

func (j basicJobs) isCore() bool { return j.prefix == "" }

func (j basicJobs) report(name string, measured, against samples, target float64) {
	if !j.isCore() {
		target = 0
	}
	j.compare(j.prefix+name, measured, against, target)
}

func (j basicJobs) bulkPush() {
	sql, rows, sent := j.newSession(), j.count(10_000), 0
	defer sql.close()
	pushing := func(push func(d *device, data []byte)) func() float64 {
		return func() float64 {
			user := j.newUser()
			d, data := j.newDevice(user), newItems(user, rows).payload().Encode()
			sent = len(data)
			defer func() { expect("rows pushed", j.countItems(user), rows) }()
			return milliseconds(func() { push(d, data) })
		}
	}
	insert := func() float64 {
		r := newItems(j.newUser(), rows)
		return milliseconds(func() { sql.insert("plain_items", r) })
	}
	measured, against := j.alternate(pushing(func(d *device, data []byte) { d.push(data, rows) }), insert)
	if j.report(fmt.Sprintf("Push %d new rows, against a bulk insert", rows), measured, against, 2.5); j.isCore() {
		measured, against = j.alternate(pushing(func(d *device, data []byte) { check(d.pushOverStockRoutes(data)) }), insert)
		j.report("The same over the stock routes", measured, against, 0)
		j.state("Metadata for each pushed row", j.metadataPerRow(), 0, " bytes")
		j.state("Payload of a push, for each row", float64(sent)/float64(rows), 0, " bytes")
	}
}

func (j basicJobs) firstPull() {
	sql, rows, user := j.newSession(), j.count(10_000), ""
	defer sql.close()
	// The last user has a quarter of the rows.
	for range 4 {
		user = j.newUser()
		j.fill("items", user, rows, 1)
		j.fill("plain_items", user, rows, 1)
	}
	j.exec("VACUUM ANALYZE")
	selectAll := func() float64 { return milliseconds(func() { sql.selectAll(user, rows) }) }
	measure := func(name string, target float64, pull func(*device)) (bytesPerRow float64) {
		measured, against := j.alternate(func() float64 {
			d := j.newDevice(user)
			defer func() { bytesPerRow = float64(d.received) / float64(rows) }()
			return milliseconds(func() { pull(d) })
		}, selectAll)
		j.report(fmt.Sprintf("First pull of %d rows, %s, against SELECT *", rows, name), measured, against, target)
		return bytesPerRow
	}
	packedBytes := measure("packed pages", 4, func(d *device) { d.pullPacked(rows) })
	if payloadBytes := measure("payloads", 8, func(d *device) { d.pull(rows * cellsPerRow) }); j.isCore() {
		measure("packed pages without gzip", 0, func(d *device) {
			d.refusesGzip = true
			d.pullPacked(rows)
		})
		measure("stock routes", 0, func(d *device) { d.pullOverStockRoutes(rows * cellsPerRow) })
		j.state("Packed pages before gzip, for each row", packedBytes, 0, " bytes")
		j.state("Payload of a pull, for each row", payloadBytes, 0, " bytes")
	}
}

func (j basicJobs) oneCellPushes() {
	measured, against := j.oneCellWrites(func(d *device, data []byte) error { return d.tryPush(data, 1) })
	if j.report("One-cell pushes from 16 devices, against UPDATE", measured, against, 2.5); j.isCore() {
		measured, against = j.oneCellWrites((*device).pushOverStockRoutes)
		j.report("The same over the stock routes", measured, against, 0)
	}
}

// oneCellWrites returns the time for each write while 16 clients write at once, which is the inverse of throughput.
func (s *stage) oneCellWrites(push func(*device, []byte) error) (measured, against samples) {
	const clients, rowsEach = 16, 100
	var pushers, updaters []func(n int64) error
	for range clients {
		user, sql := s.newUser(), s.newSession()
		defer sql.close()
		d, r := s.newDevice(user), newItems(user, rowsEach)
		d.push(r.payload().Encode(), rowsEach)
		sql.insert("plain_items", r)
		pushers = append(pushers, func(n int64) error {
			return push(d, payload.New(cell(r.ids[n%rowsEach], "count", payload.Integer(-n), n)).Encode())
		})
		updaters = append(updaters, func(n int64) error { return sql.update("plain_items", user, r.ids[n%rowsEach], -n) })
	}
	times, next := int64(s.count(100)), int64(2)
	together := func(writers []func(int64) error) func() float64 {
		return func() float64 {
			var group errgroup.Group
			first := next
			next += times
			return milliseconds(func() {
				for _, write := range writers {
					group.Go(func() (err error) {
						for n := first; n < first+times && err == nil; n++ {
							err = write(n)
						}
						return err
					})
				}
				check(group.Wait())
			}) / float64(clients*times)
		}
	}
	return s.alternate(together(pushers), together(updaters))
}
