package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const (
	maxRounds = 3000
	pause     = 25 * time.Millisecond
	// deleted is the last revision of any row.
	deleted = math.MaxInt64
)

// writer is a device that edits rows of its own, so that the right outcome does not depend on the order of events.
type writer struct {
	testkit.Device
	name   string
	user   testkit.User
	random *rand.Rand
	live   []string
	// written and acknowledged hold each row's revision.
	written, acknowledged map[string]int64
	syncs                 atomic.Int64
	failures              []error
}

// load is two users with two devices each, one for each way to reach a gateway.
type load struct {
	t       *testing.T
	gateway *testkit.Gateway
	writers []*writer
	grpc    *testkit.Model
	halt    func()
}

func newLoad(t *testing.T, gateway *testkit.Gateway) *load {
	t.Helper()
	l := newModelLoad(t, gateway)
	l.add(bob, gateway.StockClient(bob)).Sync() // That also gives it its token.
	return l
}

// newModelLoad leaves out the real stock client, which costs more than all the other devices.
func newModelLoad(t *testing.T, gateway *testkit.Gateway) *load {
	t.Helper()
	l := &load{t: t, gateway: gateway, grpc: gateway.Model(bob, testkit.OverGRPC)}
	careful := gateway.Model(alice, testkit.OverConnect)
	careful.DetectsGaps = true
	l.add(alice, careful)
	l.add(alice, gateway.Model(alice, testkit.OverStockRoutes))
	l.add(bob, l.grpc)
	return l
}

func (l *load) add(user testkit.User, device testkit.Device) *writer {
	seed := uint64(len(l.writers))
	l.writers = append(l.writers, &writer{
		Device: device, name: fmt.Sprint("load", seed), user: user,
		random: rand.New(rand.NewPCG(seed, 1)), written: map[string]int64{},
	})
	return l.writers[seed]
}

// start returns once every device is writing.
func (l *load) start() {
	l.t.Helper()
	ctx, cancel := context.WithCancel(l.t.Context())
	var running sync.WaitGroup
	for _, w := range l.writers {
		running.Go(func() { w.run(ctx) })
	}
	l.halt = func() { cancel(); running.Wait() }
	l.t.Cleanup(func() {
		l.halt()
		for _, w := range l.writers {
			if l.t.Failed() && len(w.failures) > 0 {
				l.t.Logf("the last of %d failures: %v", len(w.failures), w.failures[len(w.failures)-1])
			}
		}
	})
	l.advance(3)
}

// advance waits until each device has completed this many more syncs.
func (l *load) advance(syncs int64) {
	l.t.Helper()
	var goals []int64
	for _, w := range l.writers {
		goals = append(goals, w.syncs.Load()+syncs)
	}
	for i, w := range l.writers {
		testkit.Eventually(l.t, fmt.Sprint(w.Device, " syncs"), func() bool { return w.syncs.Load() >= goals[i] })
	}
}

// stop ends the writing, and checks what was acknowledged before any device can send it again.
func (l *load) stop() {
	l.t.Helper()
	l.halt()
	stored := l.stored()
	for _, w := range l.writers {
		for key, revision := range w.acknowledged {
			got, found := stored[key]
			if got < revision && (found || w.written[key] != deleted) {
				l.t.Errorf("%s had revision %d of %s acknowledged, and PostgreSQL has %d", w.Device, revision, key, got)
			}
		}
	}
}

// settle syncs every device, and checks that PostgreSQL has all that was written and each device what it may read.
func (l *load) settle() {
	l.t.Helper()
	want := map[string]int64{}
	var devices []testkit.Device
	for _, w := range l.writers {
		maps.Copy(want, w.written)
		devices = append(devices, w.Device)
	}
	maps.DeleteFunc(want, func(_ string, revision int64) bool { return revision == deleted })
	testkit.Settle(devices...)
	if got := l.stored(); !maps.Equal(got, want) {
		l.t.Errorf("PostgreSQL has the revisions\n%v, and the devices wrote\n%v", got, want)
	}
}

func (l *load) finish() {
	l.t.Helper()
	l.stop()
	l.settle()
}

func (l *load) stored() map[string]int64 {
	db := l.gateway.DB.Login(testkit.Owner)
	defer db.Close()
	revisions := map[string]int64{}
	for _, row := range db.Query("SELECT id, revision FROM items WHERE id LIKE 'load%'") {
		revisions[row[0].Data()] = row[1].Integer()
	}
	return revisions
}

// expectFailures checks, once the load has stopped, whether any device noticed the fault.
func (l *load) expectFailures(want bool) {
	l.t.Helper()
	var failures []error
	for _, w := range l.writers {
		failures = append(failures, w.failures...)
	}
	if got := len(failures) > 0; got != want {
		l.t.Errorf("%d syncs failed; want some: %t\n%.1000v", len(failures), want, errors.Join(failures...))
	}
}

func (w *writer) run(ctx context.Context) {
	for round := 0; round < maxRounds && ctx.Err() == nil; round++ {
		for range 1 + w.random.IntN(3) {
			w.edit()
		}
		if err := w.trySync(); err != nil {
			w.failures = append(w.failures, fmt.Errorf("%s: %w", w.Device, err))
		} else {
			w.syncs.Add(1)
		}
		time.Sleep(pause)
	}
}

// edit inserts, deletes or updates a row. An update may share it or take it back.
func (w *writer) edit() {
	choice := w.random.IntN(10)
	if choice < 3 || len(w.live) == 0 {
		w.live = append(w.live, fmt.Sprint(w.name, "-", len(w.written)))
	} else {
		w.random.Shuffle(len(w.live), func(i, j int) { w.live[i], w.live[j] = w.live[j], w.live[i] })
	}
	key := w.live[len(w.live)-1]
	if choice == 9 && w.written[key] > 0 {
		w.live, w.written[key] = w.live[:len(w.live)-1], deleted
		w.Delete("items", key)
		return
	}
	w.written[key]++
	w.Put("items", key, testkit.Cells{"owner": w.user.Subject, "shared": w.random.IntN(2), "revision": w.written[key]})
}

func (w *writer) trySync() (err error) {
	model, isModel := w.Device.(*testkit.Model)
	if isModel {
		err = tryPush(model)
	} else {
		// One page only: while others write, a device that pulls until there is nothing more may never finish.
		_, err = w.Device.(*testkit.StockClient).TryExec("SELECT cloudsync_network_sync(0, 1)")
	}
	if err != nil {
		return err
	}
	w.acknowledged = maps.Clone(w.written)
	if isModel {
		_, err = model.TryPullPage()
	}
	return err
}

func tryPush(device *testkit.Model) error {
	if _, err := device.TryPush(); err != nil {
		return err
	}
	if len(device.Unsent()) > 0 {
		return errors.New("the push was not acknowledged")
	}
	return nil
}
