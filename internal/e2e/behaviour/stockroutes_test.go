package behaviour

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// expectVersion returns a check for the result of a request that is answered with a status.
func expectVersion(t *testing.T, want int64) func(int64, error) {
	return func(got int64, err error) {
		t.Helper()
		if err != nil || got != want {
			t.Fatalf("got the acknowledged version %d and the error %v, want %d", got, err, want)
		}
	}
}

func TestAcknowledgedVersionStartsAtZeroAndSkipsNoGap(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		site := testkit.NewSiteID()
		routes := g.StockRoutes(alice, site)
		expectVersion(t, 0)(routes.Status())
		expectVersion(t, 3)(routes.Send(notePayload(g, "n1", "milk"), 1, 3))
		expectVersion(t, 3)(routes.Send(notePayload(g, "n2", "eggs"), 5, 6))
		expectVersion(t, 3)(routes.Status())
		expectVersion(t, 6)(routes.Send(notePayload(g, "n2", "eggs"), 4, 6))
		db.Expect("TABLE notes", "n1|a|milk", "n2|a|eggs")
		expectVersion(t, 0)(g.StockRoutes(bob, site).Status())
	})
}

func TestAcknowledgedVersionRisesOnlyOnceTheChangesAreCommitted(t *testing.T) {
	db, g := builtin.serveNotes(t)
	routes, data := g.StockRoutes(alice, testkit.NewSiteID()), notePayload(g, "n1", "milk")
	holder := db.Begin()
	holder.Exec(alicesNote)
	failed := make(chan error)
	go func() {
		_, err := routes.Send(data, 1, 1)
		failed <- err
	}()
	db.AwaitLockWaits(1)
	db.Login(testkit.Superuser).Exec(
		"SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")
	expectStatus(t, <-failed, http.StatusServiceUnavailable, "try again")
	holder.Exec("ROLLBACK")
	expectVersion(t, 0)(routes.Status())
	expectVersion(t, 1)(routes.Send(data, 1, 1))
	db.Expect("TABLE notes", "n1|a|milk")
}

func TestStockPageHasOneRisingVersionAndEndsInARowMarker(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		phone := g.Model(alice, testkit.OverStockRoutes)
		var previous int64
		for _, sql := range []string{manyNotes("a", 3), "UPDATE notes SET body = 'new'", "DELETE FROM notes"} {
			expectNothing(t, "a check with nothing new", phone.PullPage().Changes)
			db.Exec(sql)
			changes := phone.PullPage().Changes
			if len(changes) == 0 || changes[len(changes)-1].Column != payload.RowMarker {
				t.Fatalf("after %s, the page is %+v", sql, changes)
			}
			for _, c := range changes {
				if c.DBVersion != changes[0].DBVersion || c.DBVersion <= previous || c.SiteID == phone.Site {
					t.Fatalf("%+v is in a page that starts at version %d and follows version %d", c, changes[0].DBVersion, previous)
				}
			}
			previous = changes[0].DBVersion
		}
	})
}

func TestRealClientMayBeGivenAnAddressThatEndsInASlash(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		client := g.StockClient(alice)
		client.Exec("SELECT cloudsync_network_init_custom(?, 'any-id')", g.URL+"/")
		client.Put("notes", "n2", note("a", "eggs"))
		testkit.Settle(client)
		db.Expect("SELECT id FROM notes", "n1", "n2")
	})
}

func TestAnyReplicaServesAnotherReplicasLinks(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t, alicesNote)
		g := db.Serve(testkit.Env{"SYNCGATE_PUBLIC_URL": db.Serve().URL})
		phone := g.Model(alice, testkit.OverStockRoutes)
		phone.Put("notes", "n2", note("a", "eggs"))
		testkit.Settle(phone)
		phone.Expect("notes", "n1|a|milk", "n2|a|eggs")
	})
}

func TestStockRoutesRefuseCallersWithoutAnAllowedToken(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		data := notePayload(g, "n2", "eggs")
		for _, refused := range []struct {
			user   testkit.User
			status int
		}{
			{testkit.Anonymous, http.StatusUnauthorized},
			{testkit.User{Subject: "a", Role: testkit.Owner}, http.StatusForbidden},
		} {
			t.Run(fmt.Sprint(refused.status), func(t *testing.T) {
				_, err := g.StockRoutes(refused.user, testkit.NewSiteID()).Send(data, 1, 1)
				expectStatus(t, err, refused.status, "")
			})
		}
		db.Expect("SELECT id FROM notes", "n1")
	})
}
