package upgrades

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// The story has two halves. An earlier release serves the first, and this one the second.

const (
	// PostgreSQL spells these two otherwise.
	spelledKey     = "550E8400-E29B-41D4-A716-446655440000"
	spelledDetails = `{"b":1,"a":[2]}`
	missingList    = "00000000-0000-4000-8000-000000000001"
)

var alice = testkit.NewUser("alice")

type cells = testkit.Cells

// devices are alice's. At the upgrade the phone is up to date but for an unsent edit, the laptop lacks one delete,
// and the tablet is in the middle of its first pull.
type devices struct{ phone, laptop, tablet *testkit.Model }

func (d devices) all() []*testkit.Model { return []*testkit.Model{d.phone, d.laptop, d.tablet} }

// leaveState puts something into each part of what the server stores.
func leaveState(t *testing.T, g *testkit.Gateway) devices {
	db := g.DB
	// A former name and its versions.
	db.Exec("ALTER TABLE items RENAME label TO body")
	d := devices{g.Model(alice, testkit.OverStockRoutes), g.Model(alice, testkit.OverGRPC), g.Model(alice, testkit.OverConnect)}
	sync := func() {
		d.phone.Sync()
		d.laptop.Sync()
	}
	sync()

	// Spellings of a key and of a value, a cell's version, and the delete of a key that the server never had.
	d.phone.Put("lists", spelledKey, cells{"owner": "alice", "title": "spelled", "details": spelledDetails})
	d.phone.Put("items", "edited", cells{"body": "second"})
	d.phone.Put("items", "never sent", cells{"owner": "alice"})
	d.phone.Delete("items", "never sent")
	sync()

	// Two rows leave. The one that returns is at a higher length on these devices than on the server: an offset.
	db.Exec("UPDATE items SET owner = 'bob' WHERE id IN ('returned', 'lost')")
	sync()
	db.Exec("UPDATE items SET owner = 'alice' WHERE id = 'returned'")
	sync()

	// A tombstone, and a row that waits for its parent.
	d.phone.Delete("items", "deleted")
	d.phone.Put("items", "waiting", cells{"owner": "alice", "list": missingList, "body": "kept"})
	d.phone.Sync()
	db.Expect("SELECT table_name, will_retry FROM syncgate.rejections", "items|1")

	// The first page is confirmed, and the second is not.
	d.tablet.MaxBytes = 1
	for range 2 {
		if !d.tablet.PullPage().More {
			t.Fatal("the tablet's first pull has ended")
		}
	}
	d.tablet.MaxBytes = 0

	d.phone.Put("items", "returned", cells{"body": "edited offline"})
	return d
}

// rowsIn names the rows that some changes are of.
func rowsIn(changes []payload.Change) []string {
	rows := map[string]bool{}
	for _, c := range changes {
		rows[fmt.Sprint(c.Table, " ", c.Key.Values()[0].Data())] = true
	}
	return slices.Sorted(maps.Keys(rows))
}

// visibleRows is what alice may read at the upgrade.
var visibleRows = []string{
	"items edited", "items plain1", "items plain2", "items plain3", "items plain4", "items plain5", "items plain6", "items returned",
	"lists " + spelledKey,
}

func expectPull(t *testing.T, device *testkit.Model, want ...string) {
	t.Helper()
	if got := rowsIn(device.Pull()); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("%s pulled %q, want %q", device, got, want)
	}
}

// expectNoDownload checks that each device gets only what it lacked.
func (d devices) expectNoDownload(t *testing.T) {
	t.Helper()
	expectPull(t, d.phone)
	expectPull(t, d.laptop, "items deleted")
	expectPull(t, d.tablet, slices.DeleteFunc(slices.Clone(visibleRows), func(row string) bool {
		return row == "lists "+spelledKey || d.tablet.Has("items", row[len("items "):])
	})...)
}

// expectDownload checks that each device gets every row again.
func (d devices) expectDownload(t *testing.T) {
	t.Helper()
	expectPull(t, d.phone, visibleRows...)
	expectPull(t, d.laptop, append([]string{"items deleted"}, visibleRows...)...)
	expectPull(t, d.tablet, visibleRows...)
}

// carryOn does something that needs each part of the stored state, and checks where every device ends.
func (d devices) carryOn(g *testkit.Gateway, others ...testkit.Device) {
	db := g.DB
	db.Exec(`INSERT INTO lists VALUES ('` + missingList + `', 'alice', 'late', NULL);
		UPDATE items SET owner = 'alice' WHERE id = 'lost';
		INSERT INTO items VALUES ('never sent', 'alice', NULL, 'by SQL')`)
	// It sorts before "second", so only its version can make it win.
	d.tablet.Put("items", "edited", cells{"body": "a third"})
	d.laptop.Put("lists", spelledKey, cells{"title": "renamed"})

	everyone := append(slices.Clone(others), d.phone, d.laptop, d.tablet, g.Model(alice, testkit.OverConnect))
	for range 3 {
		for _, device := range everyone {
			device.Sync()
		}
	}
	items := []string{
		"returned|alice|NULL|edited offline", "lost|alice|NULL|first", "edited|alice|NULL|a third",
		"waiting|alice|" + missingList + "|kept", "never sent|alice|NULL|by SQL",
	}
	for n := range 6 {
		items = append(items, fmt.Sprintf("plain%d|alice|NULL|first", n+1))
	}
	db.Expect("TABLE items", append(slices.Clone(items), "private|bob|NULL|first")...)
	db.Expect("SELECT count(*) FROM syncgate.rejections", "0")
	for _, device := range everyone {
		device.Expect("items", items...)
		device.Expect("lists", spelledKey+"|alice|renamed|"+spelledDetails, missingList+"|alice|late|NULL")
	}
}
