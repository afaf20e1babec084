package recovery

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const citextKeys = "CREATE EXTENSION citext; ALTER TABLE notes ALTER id TYPE citext"

// copiesOfOneFile returns two devices with one site id, which the server has met taking turns.
func copiesOfOneFile(db *testkit.Database, g *testkit.Gateway) (phone, tablet *testkit.Model) {
	phone = g.Model(alice, testkit.OverConnect)
	tablet = phone.Copy()
	for range 3 {
		db.Exec("INSERT INTO notes VALUES (gen_random_uuid(), 'a', '')")
		phone.Pull()
		tablet.Pull()
	}
	return phone, tablet
}

func TestCopyWhoseInsertLosesGetsTheTombstoneOfARowThatItWasNeverSent(t *testing.T) {
	db, g := serveNotes(t)
	phone, tablet := copiesOfOneFile(db, g)
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', ''); DELETE FROM notes WHERE id = 'n1'; INSERT INTO notes VALUES ('n1', 'a', '')")
	tablet.Pull()
	write(phone, 1, 1)
	phone.Push()
	db.Exec("DELETE FROM notes WHERE id = 'n1'")
	testkit.Settle(tablet, phone)
}

func TestCopyThatBringsARowBackWithoutSomeCellsConverges(t *testing.T) {
	db, g := serveNotes(t)
	phone, tablet := copiesOfOneFile(db, g)
	write(phone, 1, 1)
	// This body wins on the phone, which then no longer sends its own.
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', 'zest')")
	phone.Pull()
	db.Exec("DELETE FROM notes WHERE id = 'n1'")
	tablet.Pull()
	testkit.Settle(phone, tablet)
}

func TestCopyThatWasSentARowAtAHigherLengthGetsTheOthersNewLifeOfIt(t *testing.T) {
	db, g := serveNotes(t)
	phone, tablet := copiesOfOneFile(db, g)
	// The tablet uses up six lengths of the key, so it is sent the row at the seventh.
	for range 3 {
		write(tablet, 1, 1)
		tablet.Delete("notes", "n1")
	}
	tablet.Sync()
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', 'old')")
	tablet.Pull()
	write(phone, 1, 1)
	phone.Delete("notes", "n1")
	write(phone, 1, 1)
	testkit.Settle(phone, tablet)
}

func TestCopyThatHasAnEarlierLifeOfASpellingGetsTheOthersChangeOfKey(t *testing.T) {
	db, g := serveNotes(t, citextKeys)
	phone, tablet := copiesOfOneFile(db, g)
	db.Exec("INSERT INTO notes VALUES ('N1', 'a', 'zest')")
	tablet.Pull()
	db.Exec("UPDATE notes SET id = 'n1' WHERE id = 'N1'")
	phone.Pull()
	phone.Delete("notes", "n1")
	phone.Put("notes", "N1", note("milk"))
	testkit.Settle(phone, tablet)
}

func TestRepeatedWriteUnderAFormerSpellingDoesNotBringADeletedRowBack(t *testing.T) {
	db, g := serveNotes(t, citextKeys)
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', '')")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	db.Exec("UPDATE notes SET id = 'N1'")
	phone.Delete("notes", "n1")
	write(phone, 1, 1)
	phone.CopyPush()()
	db.Exec("DELETE FROM notes")
	testkit.Settle(phone)
	db.Expect("TABLE notes")
}

func TestRestoredDeviceGetsARowAboveTheTombstoneOfItsMisspelledKey(t *testing.T) {
	db, g := serveNotes(t, citextKeys)
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', '')")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	db.Exec("UPDATE notes SET id = 'N1'")
	phone.Sync()
	write(phone, 1, 1)
	phone.Sync()
	db.Exec("UPDATE notes SET id = 'n1'")
	// This page has room for the tombstone of N1 alone.
	phone.MaxBytes = 1
	phone.PullPage()
	phone.ForgetCursor()
	testkit.Settle(phone)
}

func TestCopyGetsARowThatAnotherInsertsUnderASpellingThatItHasDeleted(t *testing.T) {
	t.Parallel()
	for name, deleteSpelling := range map[string]func(*testkit.Database, *testkit.Model){
		"by a change of key": func(_ *testkit.Database, phone *testkit.Model) {
			phone.Put("notes", "N1", note("first"))
			phone.Sync()
			write(phone, 1, 1)
			phone.Delete("notes", "n1")
		},
		"by the server's tombstone": func(db *testkit.Database, phone *testkit.Model) {
			db.Exec("INSERT INTO notes VALUES ('N1', 'a', 'first')")
			write(phone, 1, 1)
		},
	} {
		for _, tabletWasSeen := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", tablet seen: ", tabletWasSeen), func(t *testing.T) {
				db, g := serveNotes(t, citextKeys)
				phone := g.Model(alice, testkit.OverConnect)
				tablet := phone.Copy()
				deleteSpelling(db, phone)
				phone.Sync()
				db.Exec("DELETE FROM notes")
				testkit.Settle(phone)
				if tabletWasSeen {
					tablet.CopyPull()()
					testkit.Settle(phone)
				}
				// The tablet's versions pass the phone's, so its push looks like the phone's next one.
				write(tablet, 2, 9)
				tablet.Push()
				write(tablet, 1, 1)
				testkit.Settle(tablet, phone, tablet, phone)
				db.Expect("SELECT body FROM notes WHERE id = 'n1'", "milk")
			})
		}
	}
}
