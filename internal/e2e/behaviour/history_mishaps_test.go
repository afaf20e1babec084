package behaviour

import (
	"slices"
	"strings"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/upkeep"
	"github.com/syncgate/syncgate/payload"
)

// mishapSteps are what phones and operators do. Where docs/stock-client.md asks a step of the app, the history takes it.
var mishapSteps = []step{
	{8, deviceIsBackedUp}, {6, deviceIsRestored}, {1, deviceIsCopied}, {1, deviceIsForgotten},
	{6, deviceRespellsKey}, {2, sqlRespellsKey}, {2, operatorPrunes}, {3, rowLeavesAndReturns},
}

// backup is a device's file as it once was.
type backup struct {
	model *testkit.Model
	file  []byte
	// prunes is how many there had been.
	prunes int
}

func (d *device) site() payload.SiteID {
	if client, ok := d.Device.(*testkit.StockClient); ok {
		return client.Site()
	}
	return d.Device.(*testkit.Model).Site
}

// sharingSite returns the devices that have a site id.
func (w *world) sharingSite(site payload.SiteID) []*device {
	return slices.DeleteFunc(slices.Clone(w.devices), func(d *device) bool { return d.site() != site })
}

// copies returns the devices that share their site id with another.
func (w *world) copies() []*device {
	return slices.DeleteFunc(slices.Clone(w.devices), func(d *device) bool { return len(w.sharingSite(d.site())) == 1 })
}

func (w *world) backUp(d *device) *backup {
	if client, ok := d.Device.(*testkit.StockClient); ok {
		return &backup{file: client.Backup(), prunes: w.prunes}
	}
	return &backup{model: d.Device.(*testkit.Model).Copy(), prunes: w.prunes}
}

// open returns a device with a backup's file. A stock client goes on to sync, and so sends before it receives.
// An RPC client pushes its changes again, and once it has seen the server's version, pulls from the start to the end.
func (w *world) open(b *backup, client *testkit.StockClient) testkit.Device {
	if b.model == nil {
		client.Restore(b.file)
		return client
	}
	model := b.model.Copy()
	switch {
	case model.Transport() != testkit.OverStockRoutes:
		model.DetectsGaps = true
		model.Rewind(0)
		model.Push()
		model.CountOnFrom(model.PullPage().Acknowledged)
		model.ForgetCursor()
		model.Pull()
	case model.HasSent():
		model.Push()
	default:
		// It asks for no status, so if its later self has only sent, the server has no sign until it writes.
		w.write(&device{Device: model, user: model.User, name: "it", wrote: map[target]bool{}}, w.claimRow(model.User), cells{"body": "restored"})
		model.Push()
	}
	return model
}

func deviceIsBackedUp(w *world) {
	d := pick(w, w.devices)
	w.record("%s is backed up", d.name)
	d.backup = w.backUp(d)
}

func deviceIsRestored(w *world) {
	d := pick(w, w.devices)
	if d.backup == nil {
		return
	}
	w.record("%s is restored", d.name)
	client, _ := d.Device.(*testkit.StockClient)
	// No request outlasts the restore of the phone that made it.
	d.restored, w.heldUp = true, nil
	if d.Device = w.open(d.backup, client); d.backup.prunes < w.prunes {
		w.startEmpty(d)
	}
}

func deviceIsCopied(w *world) {
	d := pick(w, w.devices)
	if len(w.sharingSite(d.site())) > 1 {
		return
	}
	w.record("%s is copied", d.name)
	var client *testkit.StockClient
	if !isModel(d) {
		client = w.gateways[0].StockClient(d.user)
	}
	if model, ok := d.Device.(*testkit.Model); ok {
		model.DetectsGaps = true
	}
	w.addDevice(d.user, w.open(w.backUp(d), client))
}

// startEmpty is the step for a device that the server cannot mend: sync, then start an empty database.
func (w *world) startEmpty(d *device) {
	w.record("%s syncs three times, and starts an empty database", d.name)
	for range 3 {
		d.Sync()
	}
	// A copy that it leaves behind is, to the server, a backup.
	for _, other := range w.sharingSite(d.site()) {
		other.restored = other.restored || other != d
	}
	if d.backup = nil; !isModel(d) {
		d.Device = w.gateways[0].StockClient(d.user)
	} else {
		d.Device = w.gateways[0].Model(d.user, d.Device.(*testkit.Model).Transport())
	}
}

func isModel(d *device) bool {
	_, ok := d.Device.(*testkit.Model)
	return ok
}

func deviceIsForgotten(w *world) {
	d := pick(w, w.devices)
	site := d.site()
	w.record("%s is forgotten", d.name)
	w.db.Exec("SELECT syncgate.forget_device(id) FROM syncgate.devices WHERE site = $1", site[:])
	for _, forgotten := range w.sharingSite(site) {
		w.startEmpty(forgotten)
	}
}

func operatorPrunes(w *world) {
	// No request is held up for as long as an operator's --older-than, and a backup or a copy that the server has not met
	// by then is one from before the prune.
	w.heldUp = nil
	for _, d := range w.devices {
		if d.restored {
			w.record("%s syncs", d.name)
			d.Sync()
		}
		d.restored = false
	}
	for range 4 {
		for _, d := range w.copies() {
			w.record("%s syncs", d.name)
			d.Sync()
		}
	}
	pruned, err := upkeep.Prune(w.t.Context(), w.db.Conn(), upkeep.PruneOptions{})
	testkit.Check(w.t, err)
	w.record("prune drops %d tombstones and %d unknown keys, and keeps %d", pruned.Tombstones, pruned.UnknownKeys, pruned.Needed)
	if pruned.Tombstones > 0 {
		w.prunes++
	}
}

// heldRow returns the device's row with a key in any spelling, or nil.
func heldRow(d *device, row target) []payload.Value {
	for _, held := range d.Rows(row.table) {
		if strings.EqualFold(held[0].Data(), row.key) {
			return held
		}
	}
	return nil
}

func otherSpelling(key string) string {
	if upper := strings.ToUpper(key); upper != key {
		return upper
	}
	return strings.ToLower(key)
}

func deviceRespellsKey(w *world) {
	d := pick(w, w.devices)
	row := w.pickRow(d.user)
	held := heldRow(d, row)
	if held == nil {
		return
	}
	from := held[0].Data()
	w.record("%s respells %s in %s", d.name, from, row.table)
	d.Delete(row.table, from)
	d.Put(row.table, otherSpelling(from), cells{"owner": held[1], "body": held[2], "stars": held[3]})
}

func sqlRespellsKey(w *world) {
	row := w.pickRow(w.pickUser())
	w.execSQL("UPDATE "+row.table+" SET id = $1 WHERE id = $1", pick(w, []string{row.key, otherSpelling(row.key)}))
}

// rowLeavesAndReturns takes a row from its user while one device syncs, so that it comes back there at a higher length.
func rowLeavesAndReturns(w *world) {
	d := pick(w, w.devices)
	row := w.pickRow(d.user)
	w.record("all commit, and %v is hidden while %s syncs", row, d.name)
	for _, transaction := range w.transactions {
		transaction.Exec("COMMIT AND CHAIN")
	}
	d.Sync()
	w.db.Exec("UPDATE "+row.table+" SET owner = 'nobody' WHERE id = $1", row.key)
	d.Sync()
	w.db.Exec("UPDATE "+row.table+" SET owner = $1 WHERE id = $2", d.user.Subject, row.key)
}
