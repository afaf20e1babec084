package main

import (
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestHandOver(t *testing.T) {
	db := testkit.NewDatabase(t)
	service := db.ServiceEnv()
	db.Exec(testkit.NotesSchema + `
		ALTER TABLE notes ADD CHECK (owner <> 'nobody');
		INSERT INTO notes VALUES ('n1', 'alice', 'milk'), ('n2', 'alice', 'eggs'), ('n3', 'carol', 'tea')`)
	db.Enable("notes")
	g := db.Serve(service)
	run := func(tier, from, to string) (string, error) {
		var out strings.Builder
		err := handOver(t.Context(), newClient(g.ServiceURL, testkit.ServiceKey(tier)), from, to, &out)
		return out.String(), err
	}

	if _, err := run("sql-write", "alice", "bob"); err == nil || !strings.Contains(err.Error(), "grant") {
		t.Errorf("without a grant: %v", err)
	}
	db.Exec("GRANT SELECT, INSERT, UPDATE, DELETE ON notes TO service_role")
	if _, err := run("sql-read", "alice", "bob"); connect.CodeOf(err) != connect.CodePermissionDenied {
		t.Errorf("with a reader's key: %v", err)
	}
	// The second run shows that the same device can read everything afresh.
	for _, owners := range [][2]string{{"alice", "dave"}, {"dave", "bob"}} {
		if out, err := run("sql-write", owners[0], owners[1]); err != nil || !strings.HasPrefix(out, "moved 2 of 2 notes") {
			t.Errorf("%v: got %q, %v", owners, out, err)
		}
	}
	if _, err := run("sql-write", "carol", "nobody"); err == nil || !strings.Contains(err.Error(), "note n3") {
		t.Errorf("a refused row was reported as: %v", err)
	}

	phone := g.Model(testkit.NewUser("bob"), testkit.OverConnect)
	phone.Sync()
	phone.Expect("notes", "n1|bob|milk", "n2|bob|eggs")
}
