package main

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/internal/tables"
)

//go:embed teams.sql
var teamsSQL string

const (
	teamSize   = 10
	usualTasks = 20
	// writerCount is how many connections write. On a busy machine one alone would fall behind the rate.
	writerCount = 8
	// arrivalPatience is how long after the last write a run waits for the devices.
	arrivalPatience = 2 * time.Minute
)

// pattern is a way to say who reads a task.
type pattern struct {
	name, policy string
	// setup runs once the tables sync. readers is how many users can read each task.
	setup    string
	readers  int
	isShared bool
	// tasks is how many each team has at first, if not usualTasks.
	tasks int
	// onlyEdits is set if no write is an insert.
	onlyEdits bool
}

// teamStage is a database of teams, with a device for each user.
type teamStage struct {
	*stage
	pattern
	teams   int
	devices []*liveDevice
	writers *pgxpool.Pool
	random  *rand.Rand
	// disconnect ends all streams, and reports what went wrong in them.
	disconnect func()

	mu sync.Mutex
	// arrivals has, for each write, when each of its readers got it.
	arrivals [][]time.Time
}

func (b *bench) newTeamStage(p pattern, users int) *teamStage {
	s := &teamStage{stage: b.newStage("builtin", ownerPolicy), pattern: p, teams: max(b.count(users)/teamSize, 1), random: rand.New(rand.NewPCG(1, 0))}
	s.tasks = cmp.Or(s.tasks, usualTasks)
	s.exec(teamsSQL)
	s.exec("CREATE POLICY reach ON tasks USING (" + p.policy + ")")
	s.exec("INSERT INTO team_members SELECT 'member' || n, 'team' || n / 10 FROM generate_series(0, $1::int - 1) n", s.teams*teamSize)
	s.exec("SELECT add_task('old' || n, n % $1, '', $3) FROM generate_series(0, $1::int * $2 - 1) n", s.teams, s.tasks, p.isShared)
	for _, table := range []string{"tasks", "shares"} {
		must(tables.Enable(s.ctx, s.admin, "builtin", table, func(_, _ int64) {}))
	}
	s.exec(p.setup + "; ANALYZE")
	config := must(pgxpool.ParseConfig(s.admin.Config().ConnString()))
	config.MaxConns = writerCount
	s.writers = must(pgxpool.NewWithConfig(s.ctx, config))
	s.devices = make([]*liveDevice, s.teams*teamSize)
	s.forEachDevice(8, func(i int) (err error) {
		s.devices[i], err = s.newDevice(fmt.Sprint("member", i)).goLive(teamTables, s.noteArrival)
		return err
	})
	s.connectAll(8)
	return s
}

func (s *teamStage) close() {
	s.disconnect()
	s.writers.Close()
	s.stage.close()
}

func (s *teamStage) forEachDevice(atOnce int, work func(i int) error) {
	var group errgroup.Group
	group.SetLimit(atOnce)
	for i := range s.devices {
		group.Go(func() error { return work(i) })
	}
	check(group.Wait())
}

// connectAll returns once every device has synced and has a stream.
func (s *teamStage) connectAll(atOnce int) {
	ctx, stop := context.WithCancel(s.ctx)
	var following errgroup.Group
	s.disconnect = func() {
		stop()
		check(following.Wait())
	}
	s.forEachDevice(atOnce, func(i int) error {
		follow, err := s.devices[i].connect(ctx)
		if err == nil {
			following.Go(follow)
		}
		return err
	})
}

// writePrefix starts the title of each timed write, and is followed by the write's number.
const writePrefix = "write "

func (s *teamStage) noteArrival(row packed.Row) error {
	for _, cell := range row.Cells {
		if text, isTimed := strings.CutPrefix(cell.Value.Data(), writePrefix); isTimed {
			write, err := strconv.Atoi(text)
			at := time.Now()
			s.mu.Lock()
			defer s.mu.Unlock()
			s.arrivals[write] = append(s.arrivals[write], at)
			return err
		}
	}
	return nil
}

// write makes inserts and edits in turn, in random teams, at a steady rate. It returns the delay to each reader's device, and
// the rate that it has kept.
func (s *teamStage) write(perSecond, seconds int) (delays samples, rate float64) {
	first, count := len(s.arrivals), max(s.count(perSecond*seconds), 2)
	s.mu.Lock()
	s.arrivals = append(s.arrivals, make([][]time.Time, count)...)
	s.mu.Unlock()
	committed, start := make([]time.Time, count), time.Now()
	// No task is edited twice in a run, so that no write hides another.
	edited := s.random.Perm(s.teams * s.tasks)
	var writing errgroup.Group
	writing.SetLimit(writerCount)
	for i := range committed {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(perSecond))))
		title := fmt.Sprint(writePrefix, first+i)
		sql, args := "SELECT add_task($1, $2, $1, $3)", []any{title, s.random.IntN(s.teams), s.isShared}
		if (i%2 == 1 || s.onlyEdits) && len(edited) > 0 {
			sql, args = "UPDATE tasks SET title = $1 WHERE id = $2", []any{title, fmt.Sprint("old", edited[0])}
			edited = edited[1:]
		}
		writing.Go(func() error {
			_, err := s.writers.Exec(s.ctx, sql, args...)
			committed[i] = time.Now()
			return err
		})
	}
	check(writing.Wait())
	end := time.Now()
	rate = math.Round(float64(count-1) / end.Sub(start).Seconds())
	for i, at := range committed {
		for _, arrived := range s.awaitReaders(first+i, end.Add(arrivalPatience)) {
			delays = append(delays, float64(arrived.Sub(at))/float64(time.Millisecond))
		}
	}
	return delays, rate
}

func (s *teamStage) awaitReaders(write int, deadline time.Time) []time.Time {
	for ; ; time.Sleep(10 * time.Millisecond) {
		s.mu.Lock()
		arrived := s.arrivals[write]
		s.mu.Unlock()
		if len(arrived) >= s.readers {
			expect("devices that got a write", len(arrived), s.readers)
			return arrived
		}
		if time.Now().After(deadline) {
			s.disconnect()
			check(errors.New("a write has not reached all of its readers"))
		}
	}
}
