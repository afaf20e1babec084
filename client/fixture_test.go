package client_test

import (
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// The scenarios in clients/scenarios test the promises. These tests are for what only the Go client has.
func TestMain(m *testing.M) { testkit.Main(m) }

var notesSchema = &client.Schema{Tables: []client.Table{{Name: "notes", Columns: []client.Column{
	{Name: "id", Type: "TEXT", Key: true}, {Name: "owner", Type: "TEXT"}, {Name: "body", Type: "TEXT"},
}}}}

// nowhere is for clients that never sync.
var nowhere = client.Options{URL: "http://gateway.invalid", Schema: notesSchema, Manual: true}

func serveNotes(t *testing.T) (*testkit.Database, client.Options) {
	server := testkit.NewDatabase(t)
	server.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('n1', 'ann', 'milk'), ('n2', 'ann', 'tea'), ('b1', 'bob', 'secret')")
	server.Enable("notes")
	return server, client.Options{URL: server.Serve().URL, Token: testkit.NewUser("ann").Token(), Schema: notesSchema, Manual: true}
}

type device struct {
	*client.Client
	t    *testing.T
	db   *sql.DB
	file string
}

func openFile(t *testing.T, file string) *device {
	db, err := sql.Open("sqlite", file+"?_pragma=busy_timeout(30000)")
	testkit.Check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return &device{t: t, db: db, file: file}
}

func newFile(t *testing.T) *device { return openFile(t, filepath.Join(t.TempDir(), "app.db")) }

func (d *device) tryOpen(options client.Options) error {
	if d.Client != nil {
		testkit.Check(d.t, d.Close())
	}
	c, err := client.Open(d.t.Context(), d.db, options)
	if d.Client = c; err == nil {
		d.t.Cleanup(func() { _ = c.Close() })
	}
	return err
}

func (d *device) open(options client.Options) *device {
	d.t.Helper()
	testkit.Check(d.t, d.tryOpen(options))
	return d
}

func (d *device) exec(script string) *device {
	d.t.Helper()
	_, err := d.db.Exec(script)
	testkit.Check(d.t, err)
	return d
}

func (d *device) sync() *device {
	d.t.Helper()
	testkit.Check(d.t, d.Sync(d.t.Context()))
	return d
}

// expect takes a query of one column.
func (d *device) expect(query string, want ...string) {
	d.t.Helper()
	rows, err := d.db.Query(query)
	testkit.Check(d.t, err)
	defer rows.Close()
	var got []string
	for rows.Next() {
		var value any
		testkit.Check(d.t, rows.Scan(&value))
		got = append(got, fmt.Sprint(value))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) || rows.Err() != nil {
		d.t.Errorf("%s\n got %q, %v\nwant %q", query, got, rows.Err(), want)
	}
}

func expectError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v (%s); want %v with %q", err, client.Code(err), kind, words)
	}
}

// results returns a function that waits for a live query's next result, as text.
func results[T any](t *testing.T, query iter.Seq2[T, error]) func() string {
	next, stop := iter.Pull2(query)
	t.Cleanup(stop)
	return func() string {
		result, err, isOpen := next()
		switch {
		case !isOpen:
			return "ended"
		case err != nil:
			return client.Code(err)
		}
		return fmt.Sprint(result)
	}
}
