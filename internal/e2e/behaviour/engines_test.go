package behaviour

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// An engine makes databases whose tables sync through it.
type engine struct {
	name        string
	newDatabase func(testing.TB) *testkit.Database
	// emptyNotes deletes every note. The extension does not capture TRUNCATE.
	emptyNotes string
}

var (
	builtin   = engine{"builtin", testkit.NewDatabase, "TRUNCATE notes"}
	extension = engine{"extension", testkit.NewExtensionDatabase, "DELETE FROM notes"}
)

// onEachEngine runs the test of a rule that both engines keep.
func onEachEngine(t *testing.T, test func(*testing.T, engine)) {
	t.Parallel()
	for _, e := range []engine{builtin, extension} {
		t.Run(e.name, func(t *testing.T) { test(t, e) })
	}
}

func onEachEngineAndTransport(t *testing.T, test func(*testing.T, engine, testkit.Transport)) {
	onEachEngine(t, func(t *testing.T, e engine) {
		overEachTransport(t, func(t *testing.T, transport testkit.Transport) { test(t, e, transport) })
	})
}

// serveNotes makes the test parallel, and serves the table notes after running the scripts.
func (e engine) serveNotes(t *testing.T, scripts ...string) (*testkit.Database, *testkit.Gateway) {
	t.Helper()
	db := e.notesDatabase(t, scripts...)
	return db, db.Serve()
}

// notesDatabase is serveNotes for a test that starts its own gateway.
func (e engine) notesDatabase(t *testing.T, scripts ...string) *testkit.Database {
	t.Helper()
	t.Parallel()
	db := e.newDatabase(t)
	db.Exec(testkit.NotesSchema + strings.Join(scripts, ";"))
	db.Enable("notes")
	return db
}
