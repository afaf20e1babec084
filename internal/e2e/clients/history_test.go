package clients

import (
	_ "embed"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

var (
	firstSeed    = flag.Uint64("seed", 1, "the seed of the first random history")
	historyCount = flag.Uint64("histories", 2, "how many random histories of each kind to run")
	historySteps = flag.Int("steps", 200, "the length of a random history")
)

//go:embed testdata/history.sql
var historySchema string

// history is one random run: our clients, perhaps stock ones, and plain SQL, all writing to a few keys.
type history struct {
	*world
	*rand.Rand
	devices []*device
	stock   []testkit.Device
	// schemas has the app's versions, oldest first.
	schemas []json.RawMessage
	log     []string
	// owed has the values that devices have written to tasks, and that are not accounted for yet.
	owed   map[string]bool
	values int
}

func TestRandomHistoriesLoseNoWriteAndEndWithEveryFileEqualToSelect(t *testing.T) {
	t.Parallel()
	// A stock client cannot start over, so it stays out of the histories in which the server loses its records.
	kinds := map[string][]move{"beside stock clients": slices.Concat(usualMoves, stockMoves), "with a forgetful server": slices.Concat(usualMoves, serverMishaps)}
	for name, moves := range kinds {
		for seed := *firstSeed; seed < *firstSeed+*historyCount; seed++ {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				t.Parallel()
				h := newHistory(t, seed, strings.Contains(name, "stock"))
				for range *historySteps {
					h.pick(moves)(h, h.devices[h.IntN(len(h.devices))])
				}
				h.settle()
			})
		}
	}
}

func newHistory(t *testing.T, seed uint64, withStock bool) *history {
	db := testkit.NewDatabase(t)
	db.Exec(historySchema)
	db.Enable("notes", "lists", "members", "tasks")
	h := &history{world: newWorld(t, db, testkit.Env{}), Rand: rand.New(rand.NewPCG(seed, 0)), owed: map[string]bool{}}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the history:\n" + strings.Join(h.log, "\n"))
		}
	})
	h.schemas = append(h.schemas, h.schema())
	for i, user := range []string{"ann", "ann", "bob"} {
		d := h.newDevice(fmt.Sprint(user, "/", i), testkit.NewUser(user), clientKinds[h.IntN(len(clientKinds))])
		d.network.pageBytes = []int64{0, 1, 200}[h.IntN(3)]
		testkit.Check(t, d.open())
		h.devices = append(h.devices, d)
	}
	if withStock {
		g := h.gateway.Load()
		h.stock = []testkit.Device{g.StockClient(testkit.NewUser("ann")), g.Model(testkit.NewUser("bob"), testkit.OverConnect)}
	}
	return h
}

func (h *history) pick(moves []move) func(*history, *device) {
	total := 0
	for _, m := range moves {
		total += m.weight
	}
	for at, i := h.IntN(total), 0; ; i++ {
		if at -= moves[i].weight; at < 0 {
			return moves[i].make
		}
	}
}

func (h *history) note(format string, args ...any) {
	h.log = append(h.log, fmt.Sprintf(format, args...))
}

// newValue returns a value that no other write has. Its first letter is random, since that decides a tie.
func (h *history) newValue() string {
	h.values++
	return fmt.Sprintf("%c#%d", 'a'+h.IntN(26), h.values)
}

var valueForm = regexp.MustCompile(`[a-z]#\d+(bad)?`)

// accountFor takes the values in some rows off the list of those that must still turn up.
func (h *history) accountFor(rows testkit.Rows) {
	for _, value := range valueForm.FindAllString(strings.Join(rows.Lines(), " "), -1) {
		delete(h.owed, value)
	}
}

// accountForReported is for the values that a device has reported as refused, or as having lost.
func (h *history) accountForReported(d *device) {
	h.accountFor(d.must(command{"op": "rejections"}))
	h.accountFor(d.must(command{"op": "query", "sql": "SELECT lost FROM syncgate_conflicts"}))
}

// accountForUnsent is for values that the user is about to overwrite or give up before the server has had them.
func (h *history) accountForUnsent(d *device, columns, condition string) {
	sql := "SELECT " + columns + " FROM tasks WHERE id IN (SELECT key FROM syncgate_unsent WHERE table_name = 'tasks') AND " + condition
	h.accountFor(d.must(command{"op": "query", "sql": sql}))
}

func (h *history) settle() {
	for _, d := range h.devices {
		d.network.change(func() { d.network.faults = nil })
		d.schema, d.live = h.schemas[len(h.schemas)-1], false
		testkit.Check(h.t, d.open())
	}
	syncAll := func() {
		for _, d := range h.stock {
			d.Sync()
		}
		for _, d := range h.devices {
			d.must(command{"op": "sync"})
		}
	}
	syncAll()
	syncAll()
	for _, d := range h.devices {
		h.accountForReported(d)
		d.must(command{"op": "dismiss"})
	}
	syncAll()
	syncAll()
	for _, d := range h.devices {
		testkit.Check(h.t, d.differences())
		if left := d.must(command{"op": "query", "sql": "SELECT key FROM syncgate_unsent UNION ALL SELECT key FROM syncgate_wanted"}); len(left) > 0 {
			h.t.Errorf("%s has rows left to send: %v", d.name, left)
		}
	}
	for _, d := range h.stock {
		d.ExpectInSync()
	}
	if h.accountFor(h.db.Query("TABLE landed")); len(h.owed) > 0 {
		h.t.Errorf("these writes have neither landed nor been reported: %v", h.owed)
	}
	h.db.Expect("SELECT value FROM landed WHERE value IS NOT NULL GROUP BY value HAVING count(*) > 1")
}
