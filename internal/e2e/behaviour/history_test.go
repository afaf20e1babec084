package behaviour

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

var (
	firstSeed    = flag.Uint64("seed", 1, "the seed of the first random history")
	historyCount = flag.Uint64("histories", 2, "how many random histories of each kind to run")
	historySteps = flag.Int("steps", 150, "the length of a random history")
)

// A historyKind is a mix of steps.
type historyKind struct {
	name  string
	steps []step
	// sharedKeys lets users collide on keys, so that some writes are refused.
	sharedKeys bool
	// realClient gives the first user a stock client too.
	realClient bool
	// sharing lets users read and write each other's rows, through memberships and claims.
	sharing bool
	// citextKeys has keys whose comparison is not leakproof. Notes are then found by their place, and tasks by a scan.
	citextKeys bool
	// short runs half as many histories, of half the length.
	short bool
}

var historyKinds = []historyKind{
	{name: "private rows", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, probeSteps)},
	{name: "rows that change hands", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, handoverSteps), sharedKeys: true},
	{name: "with the real client", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, realClientSteps), realClient: true},
	{name: "shared rows", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, sharingSteps), sharing: true},
	{name: "shared rows with the real client", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, sharingSteps, realClientSteps[:1]),
		sharing: true, realClient: true, short: true},
	{name: "citext keys", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, handoverSteps), sharedKeys: true, citextKeys: true, short: true},
	{name: "mishaps", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, probeSteps, mishapSteps), citextKeys: true},
	{name: "mishaps with the real client", steps: slices.Concat(deviceSteps, sqlSteps, networkSteps, realClientSteps, mishapSteps),
		citextKeys: true, realClient: true, short: true},
}

func TestRandomHistoriesEndWithEveryDeviceEqualToSelect(t *testing.T) {
	t.Parallel()
	for _, kind := range historyKinds {
		count, steps := *historyCount, *historySteps
		if kind.short {
			count, steps = (count+1)/2, steps/2
		}
		if testing.Short() {
			count = 1
		}
		for seed := *firstSeed; seed < *firstSeed+count; seed++ {
			t.Run(fmt.Sprint(kind.name, "/", seed), func(t *testing.T) {
				w := newWorld(t, kind, seed)
				for range steps {
					w.takeStep()
				}
				w.settle()
			})
		}
	}
}

// world is the state of one history. All its choices come from random, and it takes one step at a time.
type world struct {
	t      *testing.T
	kind   historyKind
	random *rand.Rand
	db     *testkit.Database
	// gateways are replicas, and a device may reach either.
	gateways []*testkit.Gateway
	devices  []*device
	// transactions are always open: ending one begins the next.
	transactions []*testkit.Session
	watcher      *testkit.Session
	// heldUp are requests that the network has yet to deliver.
	heldUp []func()
	// owned has each row that a user has ever been named the owner of, or has written to.
	owned   map[ownership]bool
	history []string
	// admitted has each subject that has ever been let in to the other user's rows.
	admitted map[string]bool
	prunes   int
}

type device struct {
	testkit.Device
	name string
	user testkit.User
	// wrote has the rows that this device has written.
	wrote  map[target]bool
	backup *backup
	// restored is set from a restore until the next prune.
	restored bool
}

type ownership struct {
	subject string
	row     target
}

func newWorld(t *testing.T, kind historyKind, seed uint64) *world {
	db := builtin.notesDatabase(t, starsColumn,
		privateTable("tasks", "id text PRIMARY KEY, owner text, body text, stars integer"))
	db.Enable("tasks")
	if kind.citextKeys {
		db.Exec(citextKeys("notes") + citextKeys("tasks") + forceRowSecurity("tasks"))
	}
	if kind.sharing {
		db.Exec(sharingSchema)
		// Half the histories take the cheap path, which trusts the declaration.
		if seed%2 == 0 {
			db.Exec("SELECT syncgate.declare_dependencies('tasks', '{shares}')")
		}
	}
	w := &world{
		t: t, kind: kind, random: rand.New(rand.NewPCG(seed, 0)), db: db, owned: map[ownership]bool{}, admitted: map[string]bool{},
		gateways:     []*testkit.Gateway{db.Serve(), db.Serve()},
		transactions: []*testkit.Session{db.Begin(), db.Begin()},
		watcher:      db.Login(testkit.Superuser),
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("repeat with -seed %d -histories 1 -steps %d. The history:\n%s", seed, *historySteps, strings.Join(w.history, "\n"))
		}
	})
	for _, transport := range testkit.Transports {
		w.addModel(alice, transport)
	}
	w.addModel(bob, pick(w, testkit.Transports))
	if kind.realClient {
		w.addDevice(alice, w.gateways[0].StockClient(alice))
	}
	return w
}

func (w *world) addModel(user testkit.User, transport testkit.Transport) {
	model := w.gateways[0].Model(user, transport)
	model.MaxBytes = pick(w, []int64{0, 1, 300})
	w.addDevice(user, model)
}

func (w *world) addDevice(user testkit.User, d testkit.Device) {
	name := fmt.Sprint(user.Subject, len(w.devices))
	w.devices = append(w.devices, &device{Device: d, name: name, user: user, wrote: map[target]bool{}})
	w.record("%s is new: %s", name, d)
}

func (w *world) record(format string, args ...any) {
	w.history = append(w.history, fmt.Sprintf(format, args...))
}

func pick[T any](w *world, from []T) T { return from[w.random.IntN(len(from))] }

func (w *world) takeStep() {
	var lots []step
	for _, s := range w.kind.steps {
		lots = append(lots, slices.Repeat([]step{s}, s.weight)...)
	}
	defer w.commitBlockers()()
	pick(w, lots).run(w)
}

// commitBlockers commits any open transaction that the current step comes to wait for, until stop is called.
func (w *world) commitBlockers() (stop func()) {
	const blocks = `SELECT EXISTS (SELECT FROM pg_stat_activity
		WHERE datname = current_database() AND wait_event_type = 'Lock' AND $1 = ANY (pg_blocking_pids(pid)))`
	watcher, stopped := w.watcher.Conn(), make(chan struct{})
	var pids []uint32
	for _, transaction := range w.transactions {
		pids = append(pids, transaction.Conn().PgConn().PID())
	}
	var committed []int
	wait := inBackground(w.t, func() error {
		for turn := 0; ; turn++ {
			select {
			case <-stopped:
				return nil
			case <-time.After(15 * time.Millisecond):
			}
			i, blocking := turn%len(pids), false
			err := watcher.QueryRow(w.t.Context(), blocks, pids[i]).Scan(&blocking)
			if blocking {
				committed = append(committed, i)
				err = w.transactions[i].TryExec("COMMIT AND CHAIN")
			}
			if err != nil {
				return err
			}
		}
	})
	return func() {
		close(stopped)
		wait()
		for _, i := range committed {
			w.record("    which waits until tx%d commits", i)
		}
	}
}

// settle ends the transactions, lets every device hear from every other, and checks them all.
func (w *world) settle() {
	w.record("all commit and settle")
	for _, transaction := range w.transactions {
		transaction.Exec("COMMIT AND CHAIN")
	}
	// A refused write that is tried again may land a round later than the others.
	// A copy of a stock client's file needs two rounds to be known for one, and two more to send its changes again.
	// A restored one needs three to send them, and the others one more to get them.
	rounds := 3
	if len(w.copies()) > 0 {
		rounds = 6
	} else if slices.ContainsFunc(w.devices, func(d *device) bool { return d.restored }) {
		rounds = 4
	}
	for range rounds {
		skipRetryWaits(w.db)
		for _, d := range w.devices {
			d.Sync()
		}
	}
	for _, d := range w.devices {
		for _, table := range historyTables {
			w.expectVisibleRows(d, table)
		}
		if model, ok := d.Device.(*testkit.Model); ok {
			expectNothing(w.t, d.name+" pulls once settled", model.Pull())
			w.expectNoLeak(d, model.Received)
		}
	}
}

// expectVisibleRows allows one difference from SELECT: a row that the device wrote under a key that another user has had.
// Where users share rows, the server must also list that row as waiting.
func (w *world) expectVisibleRows(d *device, table string) {
	want := w.db.QueryAs(d.user, "TABLE "+table)
	got := slices.DeleteFunc(d.Rows(table), func(row []payload.Value) bool {
		id := target{table, row[0].Data()}
		visible := slices.ContainsFunc(want, func(other []payload.Value) bool { return other[0] == row[0] })
		if w.kind.sharing {
			return !visible && w.isWaiting(d, id)
		}
		return !visible && d.wrote[id] && w.owned[ownership{otherUser(d.user).Subject, id}]
	})
	if !slices.Equal(got.Lines(), want.Lines()) {
		w.t.Fatalf("%s on %s:\n   has %q\nSELECT %q", table, d.name, got.Lines(), want.Lines())
	}
}

func (w *world) expectNoLeak(d *device, received []payload.Change) {
	if w.admitted[d.user.Subject] {
		return
	}
	for _, c := range received {
		row := target{c.Table, strings.ToLower(c.Key.Values()[0].Data())}
		if !w.owned[ownership{d.user.Subject, row}] || c.Column == "owner" && c.Value.Data() != d.user.Subject {
			w.t.Fatalf("%s received a change to a row that it could not read: %+v", d.name, c)
		}
	}
}

func otherUser(user testkit.User) testkit.User {
	if user.Subject == alice.Subject {
		return bob
	}
	return alice
}
