package clients

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// newTenantWorld serves a database of notes as acme, among many.
func newTenantWorld(t *testing.T) (*world, testkit.DatabasesFile) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('kept', 'ann', ''), ('edited', 'ann', ''), ('dropped', 'ann', ''), ('hidden', 'ann', '')")
	db.Enable("notes")
	file := testkit.NewDatabasesFile(t, map[string]testkit.Logins{"acme": db.Logins()})
	return newWorld(t, db, file.Env()), file
}

// openTenantDevices returns a synced device of each of our clients. They follow the server's schema.
func (w *world) openTenantDevices(user testkit.User) (devices []*device) {
	for _, kind := range []clientKind{nodeClient, goClient} {
		d := &device{world: w, name: kind.name, kind: kind, user: user, file: filepath.Join(w.t.TempDir(), "app.db")}
		d.network = newNetwork(w.t, func() string { return w.gateway.Load().URL })
		testkit.Check(w.t, d.open())
		d.must(command{"op": "sync"})
		devices = append(devices, d)
	}
	return devices
}

func (d *device) insertNote(id string) {
	d.must(command{"op": "sql", "sql": fmt.Sprintf("INSERT INTO notes VALUES ('%s %s', 'ann', '')", id, d.name)})
}

// This follows the steps of docs/many-databases.md.
func TestMovingADatabaseToAnotherServerLosesNothingOfOfflineDevices(t *testing.T) {
	w, file := newTenantWorld(t)
	old, g, ann := w.db, w.gateway.Load(), testkit.NewUser("ann").In("acme")
	ours, others := w.openTenantDevices(ann), []testkit.Device{g.StockClient(ann), g.Model(ann, testkit.OverGRPC)}
	for i, other := range others {
		other.Sync()
		other.Put("notes", fmt.Sprint("offline ", i), testkit.Cells{"owner": "ann", "body": ""})
	}
	for _, d := range ours {
		d.insertNote("offline")
	}
	ours[0].must(command{"op": "sql", "sql": "UPDATE notes SET body = 'offline' WHERE id = 'edited'"})
	old.Exec("DELETE FROM notes WHERE id = 'dropped'; INSERT INTO notes VALUES ('before', 'ann', '')")

	page, err := os.ReadFile("../../../docs/many-databases.md")
	testkit.Check(t, err)
	stopWrites := regexp.MustCompile(`(?s)<<'SQL'\n(.*?)\n *SQL\n`).FindStringSubmatch(string(page))[1]
	old.Login(testkit.Superuser).Exec(strings.ReplaceAll(stopWrites, "acme", old.Name))
	dump := old.Dump()
	// A device that comes online now is turned away, and keeps its write.
	for range 2 {
		if _, err := ours[1].try(command{"op": "sync"}); err == nil {
			t.Fatal("a device has synced with the old server, after the dump")
		}
	}
	w.db = testkit.NewCluster(t).Restore(t, dump)
	w.db.Exec("UPDATE notes SET owner = 'bob' WHERE id = 'hidden'; INSERT INTO notes VALUES ('after', 'ann', '')")
	file.Save(map[string]testkit.Logins{"acme": w.db.Logins()})
	testkit.Eventually(t, "the gateway has read the file", func() bool { return strings.Contains(g.Log(), "read the databases again") })
	g.DB = w.db

	for _, d := range ours {
		d.must(command{"op": "sync"})
	}
	testkit.Settle(others...)
	for _, d := range ours {
		d.must(command{"op": "sync"})
		testkit.Check(t, d.differences())
	}
	w.db.Expect("SELECT id || body FROM notes WHERE owner = 'ann'",
		"kept", "editedoffline", "before", "after", "offline 0", "offline 1", "offline node", "offline go")
}

func TestAFileSyncsWithNoOtherDatabaseThoughThatIsACopy(t *testing.T) {
	w, file := newTenantWorld(t)
	ann, copied := testkit.NewUser("ann"), w.db.Cluster.Restore(t, w.db.Dump())
	file.Save(map[string]testkit.Logins{"acme": w.db.Logins(), "zeta": copied.Logins()})
	// The files are from when the gateway had only this database.
	w.gateway.Store(w.db.Serve())
	devices := w.openTenantDevices(ann)
	w.serve()
	for _, d := range devices {
		d.insertNote("unsent")
		for _, database := range []string{"acme", "zeta", "acme"} {
			d.user = ann.In(database)
			testkit.Check(t, d.open())
			_, err := d.try(command{"op": "sync"})
			if refusal, _ := errors.AsType[*clientError](err); database == "acme" {
				testkit.Check(t, err)
			} else if refusal == nil || refusal.Code != "wrong_database" {
				t.Errorf("%s with the token of another database: %v", d.name, err)
			}
		}
	}
	w.db.Expect("SELECT count(*) FROM notes", "6")
	copied.Expect("SELECT count(*) FROM notes", "4")
}
