package behaviour

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestRepeatedPushNeitherUndoesLaterWritesNorRevivesARow(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		phone := g.Model(alice, transport)
		phone.Put("notes", "edited", note("a", "old"))
		phone.Put("notes", "deleted", note("a", "old"))
		repeat := phone.CopyPush()
		repeat()
		db.Exec("UPDATE notes SET body = 'new'; DELETE FROM notes WHERE id = 'deleted'")
		phone.Push()
		db.Expect("TABLE notes", "edited|a|new")
		testkit.Settle(phone)
		repeat()
		testkit.Settle(phone)
		phone.Expect("notes", "edited|a|new")
	})
}

func TestLostPageIsMadeGood(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t, manyNotes("a", 2))
		phone := g.Model(alice, transport)
		phone.Sync()
		db.Exec("UPDATE notes SET body = 'new'; DELETE FROM notes WHERE id = 'a2';" + alicesNote)
		phone.CopyPull()()
		phone.CopyPull()()
		phone.Pull()
		phone.Expect("notes", "a1|a|new", "n1|a|milk")
	})
}

func TestPullThatArrivesLateLosesNothing(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t, manyNotes("a", 2))
		phone := g.Model(alice, transport)
		late := phone.CopyPull()
		phone.Sync()
		db.Exec("UPDATE notes SET body = 'new'")
		phone.Sync()
		db.Exec("DELETE FROM notes WHERE id = 'a2';" + alicesNote)
		late()
		phone.Pull()
		phone.Expect("notes", "a1|a|new", "n1|a|milk")
	})
}

func TestKeyInsertedAndDeletedOfflineCanBeCreatedByAnotherDevice(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport testkit.Transport) {
		db, g := builtin.serveNotes(t)
		first, second := g.Model(alice, transport), g.Model(alice, transport)
		first.Put("notes", "n1", note("a", "draft"))
		first.Delete("notes", "n1")
		first.Sync()
		second.Put("notes", "n1", note("a", "milk"))
		testkit.Settle(second, first)
		first.Expect("notes", "n1|a|milk")

		first.Put("notes", "n1", cells{"body": "eggs"})
		testkit.Settle(first, second)
		db.Expect("TABLE notes", "n1|a|eggs")
	})
}

func TestInsertOnADeletedKeyThatTheDeviceNeverHadIsANewRow(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport testkit.Transport) {
		db, g := builtin.serveNotes(t, alicesNote)
		witness, newcomer := g.Model(alice, transport), g.Model(alice, transport)
		witness.Sync()
		db.Exec("DELETE FROM notes")
		witness.Sync()
		newcomer.Put("notes", "n1", note("a", "eggs"))
		testkit.Settle(newcomer, witness)
		witness.Expect("notes", "n1|a|eggs")
	})
}

func TestDeviceCarriesOnAfterItsGatewayIsKilled(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t, manyNotes("a", 3))
		program := db.ServeProgram()
		phone := program.Model(alice, testkit.OverConnect)
		phone.MaxBytes = 1
		phone.PullPage()
		phone.Put("notes", "n1", note("a", "milk"))
		phone.CopyPush()()
		program.Kill()

		phone.Gateway = db.Serve()
		testkit.Settle(phone)
		db.Expect("SELECT id FROM notes", "a1", "a2", "a3", "n1")
	})
}
