package main

import (
	"fmt"

	"github.com/syncgate/syncgate/payload"
)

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
	crowded.pullSmallShare()
}

// pullSmallShare measures the first pull of a user with too few of the rows for one pass over all clocks.
func (s *stage) pullSmallShare() {
	sql, user, rows := s.newSession(), s.newUser(), s.count(10_000)
	defer sql.close()
	s.fill("items", user, rows, 1)
	s.fill("plain_items", user, rows, 1)
	s.exec("VACUUM ANALYZE")
	measured, against := s.alternate(
		func() float64 { return milliseconds(func() { s.newDevice(user).pullPacked(rows) }) },
		func() float64 { return milliseconds(func() { sql.selectAll(user, rows) }) })
	s.compare(fmt.Sprintf("First pull of %d rows beside %d, packed pages, against SELECT *", rows, s.count(1_000_000)), measured, against, 0)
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
