package recovery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/upkeep"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var alice, bob = testkit.NewUser("a"), testkit.NewUser("b")

type cells = testkit.Cells

func note(body string) cells { return cells{"owner": "a", "body": body} }

// serveNotes makes the test parallel, and serves the table notes after running the scripts.
func serveNotes(t *testing.T, scripts ...string) (*testkit.Database, *testkit.Gateway) {
	t.Helper()
	return serveNotesOn(t, testkit.NewDatabase, scripts...)
}

func serveNotesOn(t *testing.T, newDatabase func(testing.TB) *testkit.Database, scripts ...string) (*testkit.Database, *testkit.Gateway) {
	t.Helper()
	t.Parallel()
	db := newDatabase(t)
	db.Exec(testkit.NotesSchema + strings.Join(scripts, ";"))
	db.Enable("notes")
	return db, db.Serve()
}

// onEachEngine runs a test with the table notes on either engine.
func onEachEngine(t *testing.T, test func(*testing.T, *testkit.Database, *testkit.Gateway)) {
	t.Parallel()
	for name, newDatabase := range map[string]func(testing.TB) *testkit.Database{"builtin": testkit.NewDatabase, "extension": testkit.NewExtensionDatabase} {
		t.Run(name, func(t *testing.T) {
			db, g := serveNotesOn(t, newDatabase)
			test(t, db, g)
		})
	}
}

// write gives a device the notes n<first> to n<last>.
func write(d testkit.Device, first, last int) {
	for n := first; n <= last; n++ {
		d.Put("notes", fmt.Sprint("n", n), note("milk"))
	}
}

func prune(t *testing.T, db *testkit.Database) upkeep.Pruned {
	t.Helper()
	pruned, err := upkeep.Prune(t.Context(), db.Conn(), upkeep.PruneOptions{})
	testkit.Check(t, err)
	return pruned
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

// failing runs a command of the program that must fail, and returns what it printed.
func failing(t *testing.T, db *testkit.Database, args ...string) string {
	t.Helper()
	output, err := testkit.Command(t, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}, args...).CombinedOutput()
	if err == nil {
		t.Fatalf("syncgate %s succeeded:\n%s", strings.Join(args, " "), output)
	}
	return string(output)
}

const (
	countNotes = "SELECT count(*) FROM notes"
	forgetAll  = "SELECT syncgate.forget_device(id) FROM syncgate.devices"
)
