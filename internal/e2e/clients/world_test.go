package clients

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// world is a database, its gateway, and the devices that sync through that.
type world struct {
	t   *testing.T
	db  *testkit.Database
	env testkit.Env
	// gateway is replaced when the database is restored, or a setting changes.
	gateway atomic.Pointer[testkit.Gateway]
	dump    []byte
}

func newWorld(t *testing.T, db *testkit.Database, env testkit.Env) *world {
	w := &world{t: t, db: db, env: env}
	w.serve()
	return w
}

func (w *world) serve() { w.gateway.Store(w.db.Serve(w.env)) }

func (w *world) restoreServer() {
	w.db = w.db.Cluster.Restore(w.t, w.dump)
	w.serve()
}

func (w *world) schema() json.RawMessage { return w.gateway.Load().ClientSchema() }

// device is a file, and the client that has it open.
type device struct {
	*world
	name    string
	kind    clientKind
	user    testkit.User
	file    string
	network *network
	// schema is nil for a device that follows the server's.
	schema  json.RawMessage
	live    bool
	process *process
	isOpen  bool
	backup  map[string][]byte
}

func (w *world) newDevice(name string, user testkit.User, kind clientKind) *device {
	d := &device{world: w, name: name, kind: kind, user: user, file: filepath.Join(w.t.TempDir(), "app.db"), schema: w.schema()}
	d.network = newNetwork(w.t, func() string { return w.gateway.Load().URL })
	return d
}

func (d *device) start(c command) func() (testkit.Rows, error) {
	if d.process == nil {
		d.process = startProcess(d.t, d.kind)
	}
	return d.process.start(c)
}

func (d *device) try(c command) (testkit.Rows, error) { return d.start(c)() }

func (d *device) must(c command) testkit.Rows {
	d.t.Helper()
	rows, err := d.try(c)
	if err != nil {
		d.t.Fatalf("%s: %.300v: %v", d.name, c, err)
	}
	return rows
}

func (d *device) open() error {
	d.close()
	_, err := d.try(command{"op": "open", "file": d.file, "url": d.network.url, "token": d.user.Token(), "schema": d.schema, "live": d.live})
	d.isOpen = err == nil
	return err
}

func (d *device) close() {
	if d.isOpen {
		d.must(command{"op": "close"})
	}
	d.isOpen = false
}

func (d *device) kill() {
	if d.process != nil {
		d.process.kill()
	}
	d.process, d.isOpen = nil, false
}

// fileSuffixes name a database and its write-ahead log.
var fileSuffixes = []string{"", "-wal"}

// readFiles copies the device's files as a backup would. The client must not be writing.
func (d *device) readFiles() map[string][]byte {
	files := map[string][]byte{}
	for _, suffix := range fileSuffixes {
		if content, err := os.ReadFile(d.file + suffix); !errors.Is(err, fs.ErrNotExist) {
			testkit.Check(d.t, err)
			files[suffix] = content
		}
	}
	return files
}

func (d *device) replaceFiles(files map[string][]byte) {
	d.close()
	for _, suffix := range append([]string{"-shm"}, fileSuffixes...) {
		testkit.Check(d.t, os.RemoveAll(d.file+suffix))
	}
	for _, suffix := range slices.Sorted(maps.Keys(files)) {
		testkit.Check(d.t, os.WriteFile(d.file+suffix, files[suffix], 0o600))
	}
}

// differences compares each of the server's tables with the device's, and describes the first that differs.
func (d *device) differences() error {
	for _, table := range d.gateway.Load().Tables(d.user) {
		var columns []string
		for _, column := range table.GetColumns() {
			columns = append(columns, pgx.Identifier{column.GetName()}.Sanitize())
		}
		sql := "SELECT " + strings.Join(columns, ", ") + " FROM " + pgx.Identifier{table.GetName()}.Sanitize()
		rows, err := d.try(command{"op": "query", "sql": sql})
		if err != nil {
			return err
		}
		if got, want := exactLines(rows), exactLines(d.db.QueryAs(d.user, sql)); !slices.Equal(got, want) {
			return fmt.Errorf("%s on %s differs from SELECT\nonly on the device: %.200s\nonly on the server: %.200s",
				table.GetName(), d.name, without(got, want), without(want, got))
		}
	}
	return nil
}

// exactLines is Rows.Lines with quotes, which tell 1 from '1'.
func exactLines(rows testkit.Rows) (lines []string) {
	for _, row := range rows {
		lines = append(lines, fmt.Sprint(row))
	}
	slices.Sort(lines)
	return lines
}

func without(lines, sorted []string) []string {
	lines = slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
	return lines[:min(len(lines), 10)]
}
