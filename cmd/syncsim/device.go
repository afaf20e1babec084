package main

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/cmd/syncsim/internal/oracle"
	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/internal/clidevice"
	"github.com/syncgate/syncgate/internal/clientschema"
	"github.com/syncgate/syncgate/jwtauth"
)

// expectedErrors are those that the faults may cause. Any other ends the history.
var expectedErrors = []string{"offline", "unavailable"}

// device is a file, the client that syncs it, and the app. The app writes from this process, as another program would.
type device struct {
	history                 *history
	name, user, token, file string
	network                 *network
	// schema is nil for a file that follows the server's.
	schema *client.Schema
	db     *sql.DB
	// tables has the file's, as of a version of its schema.
	tables        map[string]localTable
	schemaVersion int

	process  *childproc.Process
	isKilled atomic.Bool
	// syncing counts the one sync that may be under way, and lastError has what the last one has failed with.
	syncing   sync.WaitGroup
	lastError string
	// waiting has the refused rows that the last list had.
	waiting  []oracle.RowID
	backupAt time.Time
	// subset is the file's, and subsetInBackup its backup's.
	subset, subsetInBackup oracle.Subset
}

func (h *history) newDevice(name string) *device {
	d := &device{history: h, name: name, user: oracle.UserOf(name), file: filepath.Join(h.dir, fmt.Sprint(len(h.devices), ".db"))}
	d.token = must(jwtauth.Sign([]byte(childproc.Secret), map[string]any{"sub": d.user, "role": "authenticated"}, 24*time.Hour))
	d.network, d.db = h.newNetwork(name), must(openSQLite(d.file))
	if h.percent(60) {
		d.takeNewSchema()
	}
	return d
}

// takeNewSchema gives the app what `syncgate schema` would write now. If no gateway answers, it keeps what it has.
func (d *device) takeNewSchema() bool {
	listed, err := clidevice.ListTables(d.history.ctx, clidevice.Options{URL: d.history.server.anyGateway().String(), Token: d.token})
	if err == nil {
		schema, _ := clientschema.FromTables(listed.GetTables())
		d.schema = &client.Schema{}
		check(json.Unmarshal([]byte(schema.JSON()), d.schema))
	}
	return err == nil
}

// start opens the file in a new process. A live client also syncs by itself, and uses a processor for that, so few are.
func (d *device) start() {
	h := d.history
	d.process = must(childproc.Start(h.ctx, clientRole, []string{"GOMAXPROCS=1", "GOGC=400"}, os.Stderr))
	d.isKilled.Store(false)
	isLive := h.percent(10) && !d.network.isCalm.Load()
	h.record(d.name, oracle.Note(fmt.Sprintf("opens its file; live: %v, follows the server's schema: %v", isLive, d.schema == nil)))
	d.mustCall(clientCall{File: d.file, URL: d.network.server.URL, Token: d.token, Schema: d.schema, IsLive: isLive})
}

func (d *device) mustCall(call clientCall) (reply clientReply) {
	if check(d.process.Call(call, &reply)); reply.Error != "" {
		check(fmt.Errorf("%s: %s", d.name, reply.Error))
	}
	return reply
}

func (d *device) kill() {
	if d.process != nil {
		d.isKilled.Store(true)
		d.process.Kill()
		d.syncing.Wait()
	}
}

func (d *device) close() {
	d.kill()
	d.network.close()
	_ = d.db.Close()
}

// startSync waits for the device's last sync, and starts another beside the history.
func (d *device) startSync() {
	d.syncing.Wait()
	h, began := d.history, time.Now().Round(0)
	d.syncing.Go(func() {
		var reply clientReply
		err := d.process.Call(clientCall{}, &reply)
		switch d.lastError = reply.Error; {
		case err != nil && d.isKilled.Load():
		case err != nil:
			h.fail(fmt.Errorf("the client of %s has died: %w", d.name, err))
		case reply.Error == "":
			d.noteReported(reply.Reported)
			h.record(d.name, oracle.Synced{Began: began})
		case !slices.Contains(expectedErrors, reply.Code):
			// The gateway's log of the cause may still be on its way.
			time.Sleep(100 * time.Millisecond)
			h.fail(fmt.Errorf("%s: a sync has failed with %q: %s", d.name, reply.Code, reply.Error))
		}
	})
}

func (d *device) dismiss() {
	d.syncing.Wait()
	d.noteReported(d.mustCall(clientCall{Dismiss: true}).Reported)
}

func (d *device) noteReported(reported oracle.Reported) {
	d.history.record(d.name, reported)
	d.waiting = nil
	for _, r := range reported.Rejections {
		if r.WillRetry && !reported.Dismissed {
			d.waiting = append(d.waiting, r.Row)
		}
	}
}

func (h *history) killClient(d *device) {
	h.midRequest(d)
	d.kill()
	h.record(d.name, oracle.Note("is killed"))
	d.start()
}

func (h *history) upgradeApp(d *device) {
	if d.kill(); d.schema != nil {
		d.takeNewSchema()
	}
	d.start()
}

// takeBackup copies the file whatever the client is doing, as a phone's backup does.
func (d *device) takeBackup() {
	if err := os.Remove(d.file + ".backup"); !errors.Is(err, os.ErrNotExist) {
		check(err)
	}
	must(d.db.ExecContext(d.history.ctx, "VACUUM INTO ?", d.file+".backup"))
	d.backupAt, d.subsetInBackup = time.Now().Round(0), d.subset
	d.history.record(d.name, oracle.Note("is backed up"))
}

func (h *history) restoreDevice(d *device) {
	d.kill()
	check(d.db.Close())
	check(errors.Join(os.RemoveAll(d.file+"-wal"), os.RemoveAll(d.file+"-shm")))
	check(os.WriteFile(d.file, must(os.ReadFile(d.file+".backup")), 0o600))
	d.db, d.tables, d.subset = must(openSQLite(d.file)), nil, d.subsetInBackup
	h.record(d.name, oracle.DeviceRestored{BackupAt: d.backupAt, File: d.readFile(nil)})
	d.start()
}
