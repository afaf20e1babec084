package clients

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// move is one kind of step of a random history. It is given a device, which it need not use.
type move struct {
	weight int
	make   func(*history, *device)
}

var (
	usualMoves = []move{
		{24, (*history).writeTask},
		{12, (*history).writeNote},
		{8, (*history).writeBySQL},
		{4, (*history).changeAccess},
		{14, (*history).sync},
		{8, (*history).syncWithFault},
		{8, (*history).writeDuringSync},
		{2, (*history).killDuringSync},
		{2, (*history).dismiss},
		{3, (*history).backUpOrRestore},
		{1, (*history).copyFile},
		{3, (*history).reopen},
	}
	stockMoves    = []move{{12, (*history).useStockClient}}
	serverMishaps = []move{{2, (*history).forgetAndPrune}, {1, (*history).backUpOrRestoreServer}}
)

func (h *history) key(prefix string, count int) string { return fmt.Sprint(prefix, h.IntN(count)) }

func (h *history) oneOf(choices ...string) string { return choices[h.IntN(len(choices))] }

func (h *history) writeTask(d *device) {
	id, list, title, body := h.key("t", 6), h.key("l", 3), h.newValue(), h.newValue()
	if h.IntN(12) == 0 {
		title += "bad"
	}
	values := fmt.Sprintf("(id, list, title, body) VALUES ('%s', '%s', '%s', '%s')", id, list, title, body)
	choices := []struct{ overwrites, sql string }{
		{"NULL", "INSERT OR IGNORE INTO tasks " + values},
		{"NULL", "INSERT OR IGNORE INTO tasks " + values},
		{"title, body", "INSERT OR REPLACE INTO tasks " + values},
		{"title", fmt.Sprintf("UPDATE tasks SET title = '%s' WHERE id = '%s'", title, id)},
		{"body", fmt.Sprintf("UPDATE tasks SET body = '%s' WHERE id = '%s'", body, id)},
		{"body", fmt.Sprintf("UPDATE tasks SET body = '%s', list = '%s' WHERE id = '%s'", body, list, id)},
		{"title, body", fmt.Sprintf("DELETE FROM tasks WHERE id = '%s'", id)},
	}
	choice := choices[h.IntN(len(choices))]
	h.note("%s: %s", d.name, choice.sql)
	h.accountForUnsent(d, choice.overwrites, "id = '"+id+"'")
	for _, row := range d.must(command{"op": "query", "sql": choice.sql + " RETURNING title, body"}) {
		for _, value := range row {
			if value.Data() == title || value.Data() == body {
				h.owed[value.Data()] = true
			}
		}
	}
}

func (h *history) noteWrite() string {
	id, value := h.key("n", 5), h.newValue()
	return h.oneOf(
		fmt.Sprintf("INSERT INTO notes (id, title) VALUES ('%s', '%s') ON CONFLICT (id) DO UPDATE SET body = excluded.title", id, value),
		fmt.Sprintf("UPDATE notes SET title = '%s' WHERE id >= '%s'", value, id),
		fmt.Sprintf("UPDATE notes SET id = '%s' WHERE id = '%s' AND NOT EXISTS (SELECT 1 FROM notes WHERE id = '%[1]s')", h.key("n", 5), id),
		fmt.Sprintf("DELETE FROM notes WHERE id = '%s'", id),
		fmt.Sprintf("INSERT INTO notes (id) VALUES ('%s') ON CONFLICT DO NOTHING", id))
}

func (h *history) writeNote(d *device) {
	sql := h.noteWrite()
	if len(d.must(command{"op": "query", "sql": "SELECT 1 FROM pragma_table_info('notes') WHERE name = 'extra'"})) > 0 && h.IntN(3) == 0 {
		sql = fmt.Sprintf("UPDATE notes SET extra = '%s' WHERE id = '%s'", h.newValue(), h.key("n", 5))
	}
	h.note("%s: %s", d.name, sql)
	d.must(command{"op": "sql", "sql": sql})
}

func (h *history) writeBySQL(*device) {
	id := h.key("t", 6)
	h.execute(h.oneOf(
		h.noteWrite(),
		fmt.Sprintf("INSERT INTO tasks (id, list, title) VALUES ('%s', '%s', '%s') ON CONFLICT DO NOTHING", id, h.key("l", 3), h.newValue()),
		fmt.Sprintf("UPDATE tasks SET body = '%s' WHERE id = '%s'", h.newValue(), id),
		fmt.Sprintf("UPDATE tasks SET list = '%s' WHERE id = '%s'", h.key("l", 3), id),
		fmt.Sprintf("DELETE FROM tasks WHERE id = '%s'", id)))
}

func (h *history) changeAccess(d *device) {
	list := h.key("l", 3)
	h.execute(h.oneOf(
		fmt.Sprintf("INSERT INTO members VALUES ('%s', '%s') ON CONFLICT DO NOTHING", list, d.user.Subject),
		fmt.Sprintf("DELETE FROM members WHERE list = '%s' AND member = '%s'", list, d.user.Subject)))
}

func (h *history) execute(sql string) {
	h.note("SQL: %s", sql)
	// A live device's push may win a race or a deadlock, and then this write is simply not made.
	if err := h.db.TryExec(sql); err != nil {
		h.note("     %v", err)
	}
}

func (h *history) sync(d *device) {
	h.note("%s: sync", d.name)
	d.network.deliverDelayed()
	_, err := d.try(command{"op": "sync"})
	h.expectNetworkFault(err)
}

// expectNetworkFault lets a sync fail only in the ways that the history has caused.
func (h *history) expectNetworkFault(err error) {
	if failure, ok := errors.AsType[*clientError](err); !ok || failure.Code != "offline" && failure.Code != "bad_response" {
		testkit.Check(h.t, err)
	}
}

func (h *history) syncWithFault(d *device) {
	faults := slices.Repeat([]string{"pass"}, h.IntN(3))
	faults = append(faults, h.oneOf("lose-request", "lose-reply", "lose-reply", "damage-reply", "repeat-request", "delay-copy"))
	h.note("%s: network %v", d.name, faults)
	d.network.change(func() { d.network.faults = faults })
	h.sync(d)
}

// holdSync starts a sync, and returns once its request or its reply is held up.
func (h *history) holdSync(d *device) (finish func() (testkit.Rows, error)) {
	fault := h.oneOf("hold-request", "hold-reply")
	h.note("%s: sync, %s", d.name, fault)
	d.network.change(func() { d.network.faults = []string{fault} })
	finish = d.start(command{"op": "sync"})
	testkit.Check(h.t, d.network.awaitHold())
	return finish
}

func (h *history) writeDuringSync(d *device) {
	finish := h.holdSync(d)
	for range 1 + h.IntN(3) {
		h.pick([]move{{4, (*history).writeTask}, {2, (*history).writeNote}, {1, (*history).writeBySQL}, {1, (*history).dismiss}})(h, d)
	}
	h.note("%s: released", d.name)
	d.network.released <- struct{}{}
	_, err := finish()
	h.expectNetworkFault(err)
}

// killDuringSync kills the client at any point: the pause is about as long as storing a reply takes.
func (h *history) killDuringSync(d *device) {
	h.holdSync(d)
	d.network.released <- struct{}{}
	time.Sleep(time.Duration(h.IntN(20_000)) * time.Microsecond)
	h.note("%s: killed", d.name)
	d.kill()
	// The network may have seen the kill first.
	select {
	case <-d.network.released:
	default:
	}
	testkit.Check(h.t, d.open())
}

func (h *history) dismiss(d *device) {
	h.note("%s: dismiss", d.name)
	h.accountForUnsent(d, "title, body", "id IN (SELECT key FROM syncgate_rejections)")
	h.accountFor(d.must(command{"op": "dismiss"}))
}

// replaceFile accounts for what only the present file has, and puts another in its place.
func (h *history) replaceFile(d *device, files map[string][]byte) {
	d.live = false
	testkit.Check(h.t, d.open())
	h.accountForReported(d)
	h.accountForUnsent(d, "title, body", "true")
	d.replaceFiles(files)
	testkit.Check(h.t, d.open())
}

func (h *history) filesOf(d *device) map[string][]byte {
	d.close()
	defer func() { testkit.Check(h.t, d.open()) }()
	return d.readFiles()
}

func (h *history) backUpOrRestore(d *device) {
	if d.backup == nil || h.IntN(3) == 0 {
		h.note("%s: backup", d.name)
		d.backup = h.filesOf(d)
		return
	}
	h.note("%s: restore", d.name)
	h.replaceFile(d, d.backup)
}

// copyFile copies one of Ann's two files over the other.
func (h *history) copyFile(*device) {
	from := h.IntN(2)
	h.note("%s: copied to %s", h.devices[from].name, h.devices[1-from].name)
	h.replaceFile(h.devices[1-from], h.filesOf(h.devices[from]))
}

// reopen opens the file with any version of the app, and sometimes in the background.
func (h *history) reopen(d *device) {
	if len(h.schemas) == 1 && h.IntN(2) == 0 {
		h.execute("ALTER TABLE notes ADD extra text DEFAULT 'none'; UPDATE notes SET extra = id WHERE id < 'n3'")
		// A dump from before the migration would take the column away again.
		h.schemas, h.dump = append(h.schemas, h.schema()), nil
	}
	version := h.IntN(len(h.schemas))
	d.schema, d.live = h.schemas[version], h.IntN(4) == 0
	h.note("%s: opened with version %d, live: %v", d.name, version, d.live)
	testkit.Check(h.t, d.open())
}

// useStockClient makes only writes that cannot stay refused, which a stock client would keep for good.
func (h *history) useStockClient(*device) {
	d, id, value := h.stock[h.IntN(len(h.stock))], h.key("n", 5), h.newValue()
	switch h.IntN(5) {
	case 0:
		h.note("%s: deletes %s", d, id)
		d.Delete("notes", id)
	case 1:
		h.note("%s: puts %s in %s", d, value, id)
		d.Put("notes", id, testkit.Cells{h.oneOf("title", "body"): value})
	case 2:
		if tasks := d.Rows("tasks"); len(tasks) > 0 {
			id = tasks[h.IntN(len(tasks))][0].Data()
			h.note("%s: puts %s in %s", d, value, id)
			d.Put("tasks", id, testkit.Cells{"body": value})
		}
	default:
		h.note("%s: sync", d)
		d.Sync()
	}
}

func (h *history) forgetAndPrune(d *device) {
	h.execute(fmt.Sprintf("SELECT syncgate.forget_device(id) FROM syncgate.devices WHERE subject = '%s'", d.user.Subject))
	if h.IntN(2) == 0 {
		h.note("prune")
		h.db.Run("prune", "--older-than", "0s")
	}
}

func (h *history) backUpOrRestoreServer(*device) {
	if h.dump == nil {
		h.note("server: backup")
		h.dump = h.db.Dump()
		return
	}
	h.note("server: restore")
	for _, d := range h.devices {
		d.close()
	}
	h.accountFor(h.db.Query("TABLE landed"))
	h.restoreServer()
	for _, d := range h.devices {
		testkit.Check(h.t, d.open())
	}
}
