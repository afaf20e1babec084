package behaviour

import (
	"fmt"
	"slices"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// A step is one kind of event in a random history. It records what it is about to do, then does it.
// To add a kind, write its function and list it below.
type step struct {
	weight int
	run    func(*world)
}

var (
	deviceSteps     = []step{{24, deviceWrites}, {8, deviceDeletes}, {10, deviceSyncs}, {10, devicePushes}, {12, devicePullsOnePage}, {1, deviceJoins}}
	sqlSteps        = []step{{8, sqlUpserts}, {4, sqlUpdates}, {4, sqlDeletes}, {1, sqlChangesKey}, {1, sqlTruncates}, {6, transactionEnds}}
	networkSteps    = []step{{4, pushReplyIsLost}, {5, pullReplyIsLost}, {3, requestIsHeldUp}, {3, heldUpRequestArrives}, {2, deviceChangesGateway}}
	probeSteps      = []step{{4, informedWriteLands}, {1, (*world).settle}}
	handoverSteps   = []step{{8, sqlHandsOver}, {1, (*world).settle}}
	realClientSteps = []step{{4, realClientLosesReply}, {4, informedWriteLands}}
)

var historyTables = []string{"notes", "tasks"}

// target names a row.
type target struct{ table, key string }

// pickRow chooses among few keys, so that writes often meet.
func (w *world) pickRow(user testkit.User) target {
	prefix := user.Subject
	if w.kind.sharedKeys {
		prefix = "k"
	}
	return target{pick(w, historyTables), fmt.Sprint(prefix, w.random.IntN(3))}
}

// claimRow is pickRow for a row that is about to be user's.
func (w *world) claimRow(user testkit.User) target {
	row := w.pickRow(user)
	w.owned[ownership{user.Subject, row}] = true
	return row
}

func (w *world) pickUser() testkit.User { return pick(w, []testkit.User{alice, alice, bob}) }

// pickBody and pickStars choose among few values, so that ties and writes that change nothing both occur.
func (w *world) pickBody() any  { return pick(w, []any{nil, "", "x", "y", "Z", "é"}) }
func (w *world) pickStars() any { return pick(w, []any{nil, -1, 2, 10}) }

func (w *world) pickModel() (name string, model *testkit.Model) {
	for {
		d := pick(w, w.devices)
		if model, ok := d.Device.(*testkit.Model); ok {
			return d.name, model
		}
	}
}

func (w *world) write(d *device, row target, values cells) {
	w.record("%s writes %v %v", d.name, row, values)
	d.wrote[row], values["owner"] = true, d.user.Subject
	d.Put(row.table, row.key, values)
}

func deviceWrites(w *world) {
	d, body, stars := pick(w, w.devices), w.pickBody(), w.pickStars()
	w.write(d, w.claimRow(d.user), pick(w, []cells{{"body": body}, {"stars": stars}, {"body": body, "stars": stars}}))
}

func deviceDeletes(w *world) {
	d := pick(w, w.devices)
	row := w.pickRow(d.user)
	w.record("%s deletes %v", d.name, row)
	d.Delete(row.table, row.key)
}

func deviceSyncs(w *world) {
	d := pick(w, w.devices)
	w.record("%s syncs", d.name)
	d.Sync()
}

func devicePushes(w *world) {
	name, model := w.pickModel()
	w.record("%s pushes", name)
	model.Push()
}

func devicePullsOnePage(w *world) {
	name, model := w.pickModel()
	w.record("%s pulls one page of %d bytes", name, model.MaxBytes)
	model.PullPage()
}

func deviceJoins(w *world) { w.addModel(w.pickUser(), pick(w, testkit.Transports)) }

// execSQL runs a statement on its own, or in one of the open transactions.
func (w *world) execSQL(sql string, args ...any) {
	session, name := w.db.Session, "SQL"
	if i := w.random.IntN(len(w.transactions) + 1); i < len(w.transactions) {
		session, name = w.transactions[i], fmt.Sprint("tx", i)
	}
	w.record("%s: %s %v", name, sql, args)
	session.Exec(sql, args...)
}

func sqlUpserts(w *world) {
	user := w.pickUser()
	row := w.claimRow(user)
	w.execSQL("INSERT INTO "+row.table+" VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE SET body = $3",
		row.key, user.Subject, w.pickBody(), w.pickStars())
}

func sqlUpdates(w *world) {
	w.execSQL("UPDATE "+pick(w, historyTables)+" SET stars = $1 WHERE owner = $2", w.pickStars(), w.pickUser().Subject)
}

func sqlDeletes(w *world) {
	row := w.pickRow(w.pickUser())
	w.execSQL("DELETE FROM "+row.table+" WHERE id = $1", row.key)
}

// sqlChangesKey moves a row to a key that was never used, which no unique index can refuse.
func sqlChangesKey(w *world) {
	user := w.pickUser()
	from := w.pickRow(user)
	to := target{from.table, fmt.Sprint("moved", len(w.history))}
	w.owned[ownership{user.Subject, to}] = true
	w.execSQL("UPDATE "+from.table+" SET id = $1 WHERE id = $2 AND owner = $3", to.key, from.key, user.Subject)
}

func sqlTruncates(w *world) { w.execSQL("TRUNCATE " + pick(w, historyTables)) }

func sqlHandsOver(w *world) {
	user := w.pickUser()
	row := w.claimRow(user)
	w.execSQL("UPDATE "+row.table+" SET owner = $1 WHERE id = $2", user.Subject, row.key)
}

func transactionEnds(w *world) {
	i, end := w.random.IntN(len(w.transactions)), pick(w, []string{"COMMIT", "COMMIT", "ROLLBACK"})
	w.record("tx%d: %s", i, end)
	w.transactions[i].Exec(end + " AND CHAIN")
}

func pushReplyIsLost(w *world) {
	name, model := w.pickModel()
	w.record("%s pushes, and the reply is lost", name)
	model.CopyPush()()
}

func pullReplyIsLost(w *world) {
	name, model := w.pickModel()
	w.record("%s pulls, and the reply is lost", name)
	model.CopyPull()()
}

func requestIsHeldUp(w *world) {
	name, model := w.pickModel()
	kind, send := "push", model.CopyPush()
	if w.random.IntN(3) == 0 {
		kind, send = "pull", model.CopyPull()
	}
	w.record("%s's %s is held up as request %d", name, kind, len(w.heldUp))
	w.heldUp = append(w.heldUp, send)
}

// heldUpRequestArrives keeps the request, so that it may arrive again.
func heldUpRequestArrives(w *world) {
	if len(w.heldUp) > 0 {
		i := w.random.IntN(len(w.heldUp))
		w.record("request %d arrives", i)
		w.heldUp[i]()
	}
}

func deviceChangesGateway(w *world) {
	name, model := w.pickModel()
	i := w.random.IntN(len(w.gateways))
	w.record("%s turns to gateway %d", name, i)
	model.Gateway = w.gateways[i]
}

func realClientLosesReply(w *world) {
	for _, d := range w.devices {
		if client, ok := d.Device.(*testkit.StockClient); ok {
			n := 1 + w.random.IntN(5)
			w.record("%s syncs, and reply %d is lost", d.name, n)
			syncLosingReply(client, n)
		}
	}
}

// informedWriteLands checks that a write made in full knowledge wins.
// Without it, a server that undid every write would pass, since the devices would still equal SELECT.
func informedWriteLands(w *world) {
	d := pick(w, w.devices)
	if slices.Contains(w.copies(), d) {
		// Its writes arrive, but not always with the next sync.
		return
	}
	w.record("all commit, and %s syncs", d.name)
	for _, transaction := range w.transactions {
		transaction.Exec("COMMIT AND CHAIN")
	}
	d.Sync()
	row, body := w.claimRow(d.user), fmt.Sprint("probe", len(w.history))
	if held := heldRow(d, row); held != nil {
		row.key = held[0].Data()
	}
	w.write(d, row, cells{"body": body})
	w.record("%s syncs", d.name)
	d.Sync()
	if d.restored {
		// Its next writes can take three syncs from the restore to arrive.
		w.record("%s syncs", d.name)
		d.Sync()
	}
	stored := w.db.Query("SELECT body FROM "+row.table+" WHERE id = $1", row.key)
	if len(stored) != 1 || !slices.Contains(stored[0], payload.Text(body)) {
		w.t.Fatalf("%s wrote %q to %v straight after syncing, and the server has %q", d.name, body, row, stored.Lines())
	}
}
