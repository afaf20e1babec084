package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
)

// A history that takes longer than this, plus a time for each step, hangs.
const historyTimeout, stepTimeout = 5 * time.Minute, 50 * time.Millisecond

// history is one run on a new database. One goroutine draws its operations in order. Syncs and plain SQL go on beside
// that, so the seed fixes what is tried, and not how it interleaves.
type history struct {
	ctx     context.Context
	dir     string
	cluster *cluster
	server  *server
	devices []*device
	users   []string
	// step numbers the tokens that an operation makes up, so that they do not depend on what came of earlier ones.
	step, made int
	// Rand is the present operation's own, for the same reason.
	*rand.Rand
	counts oracle.Counts

	mu     sync.Mutex
	events []oracle.Event
	// err is the first error of any goroutine but the one that draws.
	err error
}

// An operation takes a device, whether or not it needs one.
type operation struct {
	name string
	// share is how many of 10,000 steps it takes.
	share int
	run   func(*history, *device)
}

// localWrite fills the steps that the other operations leave.
var localWrite = operation{name: "local transactions", run: (*history).writeLocally}

var operations = []operation{
	{"SQL transactions", 400, (*history).writeBySQL},
	{"local edits that merge", 600, (*history).tallyLocally},
	{"SQL edits that merge", 60, (*history).tallyBySQL},
	{"syncs", 200, func(_ *history, d *device) { d.startSync() }},
	{"grants and revocations", 50, (*history).changeMembership},
	{"changes of subset", 60, (*history).changeSubset},
	{"dismissals", 30, func(_ *history, d *device) { d.dismiss() }},
	{"killed clients", 12, (*history).killClient},
	{"app upgrades", 5, (*history).upgradeApp},
	{"device backups", 16, func(_ *history, d *device) { d.takeBackup() }},
	{"restored devices", 4, (*history).restoreDevice},
	{"schema changes", 3, (*history).changeSchema},
	{"prunes", 4, (*history).prune},
	{"forgotten users", 2, (*history).forgetUser},
	{"killed gateways", 2, (*history).killGateway},
	{"database crashes", 1, (*history).crashDatabase},
	{"server backups", 2, (*history).backUpServer},
	{"restored servers", 1, (*history).restoreServer},
}

func runHistory(ctx context.Context, c *cluster, seed uint64, o options) (counts oracle.Counts, err error) {
	ctx, cancel := context.WithTimeout(ctx, historyTimeout+time.Duration(o.steps)*stepTimeout)
	defer cancel()
	h := &history{ctx: ctx, cluster: c, counts: oracle.Counts{}, Rand: rand.New(rand.NewPCG(seed, 0))}
	counts = h.counts
	defer catch(&err)
	h.dir = must(os.MkdirTemp(c.dir, "devices-"))
	defer h.close()
	drawn := h.drawOperations(o.steps)
	h.start(o.devices)
	for _, op := range drawn {
		h.step++
		h.Rand, h.made = rand.New(rand.NewPCG(seed, uint64(h.step))), 0
		op.run(h, pick(h, h.devices))
		h.count(op.name)
		h.checkOthers()
	}
	h.settle()
	h.server.recordCommits()
	h.checkOthers()
	outcomes, violation := oracle.Check(h.events)
	if maps.Copy(counts, outcomes); violation != nil {
		return counts, errors.New(violation.String())
	}
	return counts, nil
}

func (h *history) start(devices int) {
	for i := 0; i < devices; i += 2 {
		h.users = append(h.users, fmt.Sprint("u", i/2))
	}
	h.server = &server{history: h, names: map[string]string{}, database: h.cluster.newDatabase(template)}
	h.fillDatabase()
	h.server.start(oracle.Loaded{})
	for i := range devices {
		d := h.newDevice(fmt.Sprintf("%s/%d", h.users[i/2], i%2))
		h.devices = append(h.devices, d)
		d.start()
		d.takeBackup()
	}
	h.backUpServer(nil)
}

func (h *history) close() {
	for _, d := range h.devices {
		d.close()
	}
	if h.server != nil {
		h.server.stop()
		if h.cluster.ctx.Err() == nil {
			h.cluster.dropDatabase(h.server.database)
		}
	}
	check(os.RemoveAll(h.dir))
}

// drawOperations rounds each share up, so that even a short history has every kind.
func (h *history) drawOperations(steps int) (drawn []operation) {
	for _, op := range operations {
		drawn = append(drawn, slices.Repeat([]operation{op}, (op.share*steps+9999)/10_000)...)
	}
	drawn = append(drawn, slices.Repeat([]operation{localWrite}, max(0, steps-len(drawn)))...)
	h.Shuffle(len(drawn), func(i, j int) { drawn[i], drawn[j] = drawn[j], drawn[i] })
	return drawn[:steps]
}

func pick[T any](h *history, items []T) T { return items[h.IntN(len(items))] }

func (h *history) percent(chance int) bool { return h.IntN(100) < chance }

// newToken returns text that no other write has. Its letter is random, since the greater value wins a tie.
func (h *history) newToken() string {
	h.made++
	return fmt.Sprintf("%c#%d%03d~", 'a'+h.IntN(26), h.step+1, h.made)
}

// sharedToken returns one of a few that all writers use, so that they collide.
func sharedToken(letter byte, number int) string { return fmt.Sprintf("%c#%d~", letter, number) }

func (h *history) record(device string, what any) { h.recordAt(time.Now(), device, what) }

func (h *history) recordAt(at time.Time, device string, what any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	// PostgreSQL's times come from the wall clock, so ours must compare by that.
	h.events = append(h.events, oracle.Event{At: at.Round(0), Device: device, What: what})
}

func (h *history) count(what string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts[what]++
}

func (h *history) fail(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.err = cmp.Or(h.err, err)
}

func (h *history) checkOthers() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.err != nil {
		check(fmt.Errorf("%w\n\n%s", h.err, strings.Join(oracle.LastNotes(h.events), "\n")))
	}
	check(h.ctx.Err())
}
