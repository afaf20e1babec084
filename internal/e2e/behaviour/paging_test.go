package behaviour

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

func TestPagesAreBoundedAndBringEachCellOnce(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		const rows, maxBytes = 200, 4000
		_, g := e.serveNotes(t, manyNotes("a", rows), manyNotes("b", rows))
		phone := g.Model(alice, testkit.OverConnect)
		phone.MaxBytes = maxBytes
		for more := true; more; {
			page := phone.PullPage()
			more = page.More
			if size := payload.New(page.Changes...).Size(); size > maxBytes || more && size == 0 {
				t.Fatalf("a page has %d bytes, want 1 to %d", size, maxBytes)
			}
		}
		phone.ExpectInSync()
		seen := map[string]bool{}
		for _, c := range phone.Received {
			cell := fmt.Sprint(c.Key, c.Column)
			if seen[cell] {
				t.Fatalf("%s came twice", cell)
			}
			seen[cell] = true
		}
	})
}

func TestPagesAreBoundedForADeviceThatNamesNoSize(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		_, g := e.serveNotes(t, "INSERT INTO notes SELECT n, 'a', repeat('x', 900000) FROM generate_series(1, 3) n")
		phone := g.Model(alice, transport)
		if page := phone.PullPage(); !page.More || len(phone.Rows("notes")) != 2 {
			t.Fatalf("the first page has %d rows, want the 2 that fit in 2 MiB, and more to come", len(phone.Rows("notes")))
		}
		testkit.Settle(phone)
	})
}

func TestPageHoldsOneWholeRowHoweverSmallItsLimit(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		_, g := e.serveNotes(t, alicesNote)
		phone := g.Model(alice, testkit.OverGRPC)
		phone.MaxBytes = 1
		phone.PullPage()
		phone.Expect("notes", "n1|a|milk")
	})
}

func TestRowsThatChangeBetweenPagesEndUpCurrent(t *testing.T) {
	db, g := builtin.serveNotes(t, manyNotes("a", 40))
	phone := g.Model(alice, testkit.OverConnect)
	phone.MaxBytes = 700
	for _, sql := range []string{
		"UPDATE notes SET body = 'new'",
		"DELETE FROM notes WHERE id LIKE '%1'",
		"UPDATE notes SET owner = 'b' WHERE id LIKE '%2'",
		alicesNote,
	} {
		if !phone.PullPage().More {
			t.Fatal("the pull ended before the rows had changed")
		}
		db.Exec(sql)
	}
	phone.Pull()
	phone.ExpectInSync()
}

func TestPullDoesNotEchoTheDevicesOwnChanges(t *testing.T) {
	onEachEngineAndTransport(t, func(t *testing.T, e engine, transport testkit.Transport) {
		db, g := e.serveNotes(t)
		phone := g.Model(alice, transport)
		for i, write := range []func(){
			func() { phone.Put("notes", "n1", note("a", "milk")) },
			func() { phone.Put("notes", "n1", cells{"body": "eggs"}) },
			func() { phone.Delete("notes", "n1") },
			func() { phone.Put("notes", "n1", note("a", "jam")) },
		} {
			write()
			phone.Sync()
			expectNothing(t, fmt.Sprint("after write ", i+1), phone.Received)
		}
		db.Expect("TABLE notes", "n1|a|jam")
	})
}

func TestPullBringsOnlyTheColumnsThatOthersChanged(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote, starsColumn)
		phone := g.Model(alice, testkit.OverConnect)
		phone.Sync()
		db.Exec("UPDATE notes SET stars = 5, owner = owner")
		phone.Put("notes", "n1", cells{"body": "eggs"})
		phone.Push()
		if changes := phone.Pull(); len(changes) != 1 || changes[0].Column != "stars" {
			t.Errorf("got %+v, want the column stars alone", changes)
		}
	})
}

func TestValueThatATriggerRewritesGoesBackToItsWriter(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport testkit.Transport) {
		_, g := builtin.serveNotes(t, `
			CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.body = upper(NEW.body); RETURN NEW; END $$;
			CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION shout()`)
		phone := g.Model(alice, transport)
		for _, edit := range [][2]string{{"milk", "MILK"}, {"eggs", "EGGS"}, {"Eggs", "EGGS"}} {
			phone.Put("notes", "n1", note("a", edit[0]))
			phone.Sync()
			phone.Expect("notes", "n1|a|"+edit[1])
		}
	})
}
