package main

import (
	"fmt"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/syncgate/syncgate/payload"
)

func (b *bench) core() { b.newStage("builtin", ownerPolicy).againstSQL("", 1) }

func (b *bench) membership() {
	b.newStage("builtin", membershipPolicy).againstSQL("Membership policy: ", 0)
}

// trigger measures a table on which no write can be predicted, so that each is read back.
func (b *bench) trigger() {
	s := b.newStage("builtin", ownerPolicy)
	s.exec(`
		CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.updated := now(); RETURN NEW; END';
		CREATE TRIGGER touch BEFORE UPDATE ON items FOR EACH ROW EXECUTE FUNCTION touch();
		CREATE TRIGGER touch BEFORE UPDATE ON plain_items FOR EACH ROW EXECUTE FUNCTION touch()`)
	s.againstSQL("With a trigger: ", 0)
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
	slower.newStage("extension", ownerPolicy).againstSQL("Extension: ", 0)
}

// againstSQL measures the three basic jobs, and closes the stage. targets is 1 where they apply, and 0 elsewhere.
func (s *stage) againstSQL(prefix string, targets float64) {
	b := s.bench
	defer s.close()
	sql, rows := s.newSession(), b.count(10_000)
	defer sql.close()
	var pusher, inserter string
	var sent, received int
	measured, against := b.alternate(func() float64 {
		pusher = s.newUser()
		d, data := s.newDevice(pusher), newItems(pusher, rows).payload().Encode()
		sent = len(data)
		return milliseconds(func() { d.push(data, rows) })
	}, func() float64 {
		inserter = s.newUser()
		r := newItems(inserter, rows)
		return milliseconds(func() { sql.insert("plain_items", r) })
	})
	b.compare(fmt.Sprintf("%sPush %d new rows, against a bulk insert", prefix, rows), measured, against, 3*targets)

	s.exec("VACUUM ANALYZE")
	measured, against = b.alternate(func() float64 {
		d := s.newDevice(pusher)
		defer func() { received = d.received }()
		return milliseconds(func() { d.pull(rows * cellsPerRow) })
	}, func() float64 { return milliseconds(func() { sql.selectAll(inserter, rows) }) })
	b.compare(fmt.Sprintf("%sFirst pull of %d rows, against SELECT *", prefix, rows), measured, against, 6*targets)

	measured, against = s.oneCellWrites()
	b.compare(prefix+"One-cell pushes from 16 devices, against UPDATE", measured, against, 3*targets)
	if targets > 0 {
		b.state("Payload of a push, for each row", float64(sent)/float64(rows), 0, " bytes")
		b.state("Payload of a pull, for each row", float64(received)/float64(rows), 0, " bytes")
	}
}

// oneCellWrites returns the time for each write while 16 clients write at once, which is the inverse of throughput.
func (s *stage) oneCellWrites() (measured, against samples) {
	const clients, rowsEach = 16, 100
	var pushers, updaters []func(n int64) error
	for range clients {
		user, sql := s.newUser(), s.newSession()
		defer sql.close()
		d, r := s.newDevice(user), newItems(user, rowsEach)
		d.push(r.payload().Encode(), rowsEach)
		sql.insert("plain_items", r)
		pushers = append(pushers, func(n int64) error {
			return d.tryPush(payload.New(cell(r.ids[n%rowsEach], "count", payload.Integer(-n), n)).Encode(), 1)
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

// capture measures what syncing costs the application's own SQL.
func (b *bench) capture() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	sql, rows := s.newSession(), b.count(10_000)
	defer sql.close()
	last := map[string]items{}
	insert := func(table string) func() float64 {
		return func() float64 {
			last[table] = newItems(s.newUser(), rows)
			return milliseconds(func() { sql.insert(table, last[table]) })
		}
	}
	measured, against := b.alternate(insert("items"), insert("plain_items"))
	b.compare("Bulk insert by SQL, against an unsynced table", measured, against, 2.5)

	var bytes float64
	check(s.admin.QueryRow(b.ctx, "SELECT pg_total_relation_size('syncgate.clocks')::float8 / count(*) FROM items").Scan(&bytes))
	b.state("Metadata for each row", bytes, 350, " bytes")

	var n int64
	update := func(table string) func() float64 {
		return func() float64 {
			r := last[table]
			return each(b.count(300), func() {
				n++
				check(sql.update(table, r.owners[0], r.ids[n%int64(rows)], -n))
			})
		}
	}
	measured, against = b.alternate(update("items"), update("plain_items"))
	b.compare("One-row UPDATE by SQL, against an unsynced table", measured, against, 0)
}

// crowd measures small requests beside a million rows of other users, against an otherwise empty database.
func (b *bench) crowd() {
	crowded, empty := b.newStage("builtin", ownerPolicy), b.newStage("builtin", ownerPolicy)
	defer crowded.close()
	defer empty.close()
	inCrowd, alone := crowded.smallRequests(), empty.smallRequests()
	// The gateway has made its plans by now, and the statistics stay those of a small table.
	crowded.exec("ALTER TABLE items SET (autovacuum_enabled = off); ALTER TABLE syncgate.clocks SET (autovacuum_enabled = off)")
	inCrowd[0]()
	crowded.fill("items", "other", b.count(1_000_000), 1000)
	crowded.exec("CHECKPOINT")
	for _, statistics := range []string{"stale", "fresh"} {
		for i, name := range []string{"First pull of 100 rows", "Idle poll", "One-change pull"} {
			measured, against := b.alternate(inCrowd[i], alone[i])
			b.compare(fmt.Sprintf("%s beside %d rows, %s statistics", name, b.count(1_000_000), statistics), measured, against, 2)
		}
		crowded.exec("VACUUM ANALYZE")
	}
}

func (s *stage) smallRequests() []func() float64 {
	const rows = 100
	user := s.newUser()
	s.fill("items", user, rows, 1)
	d, times := s.newDevice(user), s.count(100)
	d.pull(rows * cellsPerRow)
	return []func() float64{
		func() float64 { return each(max(times/10, 1), func() { s.newDevice(user).pull(rows * cellsPerRow) }) },
		func() float64 { return each(times, func() { d.pull(0) }) },
		func() (total float64) {
			for range times {
				s.exec("UPDATE items SET count = count + 1 WHERE id = md5($1 || 1)", user)
				total += milliseconds(func() { d.pull(1) })
			}
			return total / float64(times)
		},
	}
}

// waiting measures the pushes of a device with many refused rows, against those of a device with none.
func (b *bench) waiting() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	refused := b.count(2000)
	pushes := func(waiting int) func() float64 {
		user := s.newUser()
		d, own := s.newDevice(user), newItems(user, 1)
		d.push(own.payload().Encode(), 1)
		d.push(newItems("someone else", waiting).payload().Encode(), 0)
		return func() float64 {
			return each(b.count(50), func() {
				d.push(payload.New(cell(own.ids[0], "count", payload.Integer(-d.version), d.version)).Encode(), 1)
			})
		}
	}
	measured, against := b.alternate(pushes(refused), pushes(0))
	b.compare(fmt.Sprintf("One-cell push beside %d waiting rows, against none", refused), measured, against, 0)
}

// scaling compares the time for a thousand rows in large transfers with that in small ones.
func (b *bench) scaling() {
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	large, small, owners := b.count(100_000), b.count(10_000), map[int]string{}
	push := func(rows int) func() float64 {
		return func() float64 {
			owners[rows] = s.newUser()
			d, data := s.newDevice(owners[rows]), newItems(owners[rows], rows).payload().Encode()
			return milliseconds(func() { d.push(data, rows) }) * 1000 / float64(rows)
		}
	}
	pull := func(rows int) func() float64 {
		return func() float64 {
			return milliseconds(func() { s.newDevice(owners[rows]).pull(rows * cellsPerRow) }) * 1000 / float64(rows)
		}
	}
	measured, against := b.alternate(push(large), push(small))
	b.compare(fmt.Sprintf("Push of %d rows against %d, for each thousand", large, small), measured, against, 1.3)
	s.exec("VACUUM ANALYZE")
	measured, against = b.alternate(pull(large), pull(small))
	b.compare(fmt.Sprintf("Pull of %d rows against %d, for each thousand", large, small), measured, against, 1.3)
}

// memory measures the peak resident size of a fresh gateway.
func (b *bench) memory() {
	const mebibyte = 1 << 20
	s := b.newStage("builtin", ownerPolicy)
	defer s.close()
	user, rows := s.newUser(), b.count(100_000)
	changes := newItems(user, rows).payload()
	s.newDevice(user).push(changes.Encode(), rows)
	expanded := float64(changes.Size()) / mebibyte
	b.state(fmt.Sprintf("Memory for a push of %s MiB expanded", figure(expanded)), s.gateway.Memory("VmHWM")/mebibyte, 3*expanded+50, " MiB")

	user, rows = s.newUser(), b.count(1_000_000)
	s.fill("items", user, rows, 1)
	s.restartGateway(s.loginURL)
	s.newDevice(user).pull(rows * cellsPerRow)
	b.state(fmt.Sprintf("Memory for a pull of %d rows", rows), s.gateway.Memory("VmHWM")/mebibyte, 100, " MiB")
}
