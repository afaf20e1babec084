package client_test

import (
	"bytes"
	"context"
	"database/sql"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestThePackageImportsNoServerCodeAndNoDriver(t *testing.T) {
	t.Parallel()
	listed, err := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", ".").Output()
	testkit.Check(t, err)
	for path := range strings.FieldsSeq(string(listed)) {
		own := strings.TrimPrefix(path, "github.com/syncgate/syncgate/")
		if folder, _, _ := strings.Cut(own, "/"); folder != "client" && folder != "gen" && folder != "connectrpc.com" && !strings.HasPrefix(path, "google.golang.org/protobuf") {
			t.Errorf("it imports %s", path)
		}
	}
}

func TestABadOptionIsNamedAndCreatesNoFile(t *testing.T) {
	t.Parallel()
	withTable := func(table client.Table) client.Options {
		return client.Options{URL: nowhere.URL, Schema: &client.Schema{Tables: []client.Table{table}}}
	}
	key := client.Column{Name: "id", Type: "TEXT", Key: true}
	withColumn := func(column client.Column) client.Options {
		return withTable(client.Table{Name: "t", Columns: []client.Column{key, column}})
	}
	for words, options := range map[string]client.Options{
		"the gateway's address": {URL: "sync.example.com"},
		"ann:xxxxx":             {URL: "https://ann:hush@gateway.invalid"},
		"set one":               {URL: nowhere.URL, Token: "a", TokenFunc: func(context.Context) (string, error) { return "b", nil }},
		"reserved":              withTable(client.Table{Name: "SyncGate_state", Columns: []client.Column{key}}),
		"no key":                withTable(client.Table{Name: "t", Columns: []client.Column{{Name: "a", Type: "TEXT"}}}),
		"index":                 withTable(client.Table{Name: "t", Columns: []client.Column{key}, Indexes: [][]string{{"a"}}}),
		"repeated name":         withColumn(client.Column{Name: "ID", Type: "TEXT"}),
		"bad or repeated":       withColumn(client.Column{Name: "a\xff", Type: "TEXT"}),
		"unknown type":          withColumn(client.Column{Name: "a", Type: "TEXT); DROP TABLE x; --"}),
		"no SQLite literal":     withColumn(client.Column{Name: "a", Type: "TEXT", Default: "'x'); DROP TABLE x; --'"}),
	} {
		d := newFile(t)
		expectError(t, d.tryOpen(options), client.ErrInvalidArgument, words)
		if _, err := os.Stat(d.file); err == nil {
			t.Errorf("%s: the file was created", words)
		}
	}
}

func TestAPoolOnWhichWritesWouldFailIsRefused(t *testing.T) {
	t.Parallel()
	for words, address := range map[string]string{"busy timeout": newFile(t).file, "in memory": ":memory:"} {
		db, err := sql.Open("sqlite", address)
		testkit.Check(t, err)
		_, err = client.Open(t.Context(), db, nowhere)
		expectError(t, err, client.ErrInvalidArgument, words)
		testkit.Check(t, db.Close())
	}
}

func TestAFileThatIsNotOursIsLeftAsItIs(t *testing.T) {
	t.Parallel()
	text, newer := newFile(t), newFile(t).open(nowhere).exec("UPDATE syncgate_state SET value = 2 WHERE name = 'format'; PRAGMA wal_checkpoint(TRUNCATE)")
	testkit.Check(t, os.WriteFile(text.file, bytes.Repeat([]byte("not a database\n"), 100), 0o600))
	for d, kind := range map[*device]error{text: client.ErrForeignFile, newFile(t).exec("CREATE TABLE mine (a)"): client.ErrForeignFile, newer: client.ErrNewerFile} {
		before, _ := os.ReadFile(d.file)
		expectError(t, d.tryOpen(nowhere), kind, ";")
		if after, _ := os.ReadFile(d.file); !bytes.Equal(before, after) || len(before) == 0 {
			t.Errorf("%v: the file has changed", kind)
		}
	}
}

func TestEraseLeavesNoBytesAndAFileForTheNextUser(t *testing.T) {
	t.Parallel()
	server, options := serveNotes(t)
	d := newFile(t).open(options).sync().exec("CREATE TABLE drafts (body); INSERT INTO drafts VALUES ('milk')")
	other := openFile(t, d.file).open(options)
	statuses := other.Statuses(t.Context())
	testkit.Check(t, d.Erase(t.Context(), client.EraseOptions{}))
	for _, suffix := range []string{"", "-wal"} {
		// Closing a file would drop this process's locks on it, so another process reads it.
		if content, err := exec.Command("cat", d.file+suffix).Output(); err != nil || bytes.Contains(content, []byte("milk")) {
			t.Errorf("the file%s still has a row, or cannot be read: %v", suffix, err)
		}
	}
	server.Expect("SELECT count(*) FROM syncgate.devices", "0")
	for status := range statuses {
		t.Log(status)
	}
	expectError(t, other.Err(), client.ErrClosed, "erased")
	expectError(t, d.Sync(t.Context()), client.ErrClosed, "open it again")

	options.Token = testkit.NewUser("bob").Token()
	d.open(options).sync().expect("SELECT id FROM notes", "b1")
}
