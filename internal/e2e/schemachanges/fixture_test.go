package schemachanges

import (
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var alice, bob = testkit.NewUser("a"), testkit.NewUser("b")

type cells = testkit.Cells

// private returns the script that keeps a table's rows to their owners.
func private(table string) string {
	return fmt.Sprintf(`;
		ALTER TABLE %[1]s ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON %[1]s USING (owner = auth.user_id());
		GRANT SELECT, INSERT, UPDATE, DELETE ON %[1]s TO authenticated;`, table)
}

// scene is a gateway, and two of alice's devices that have synced before the migration.
type scene struct {
	*testkit.Database
	gateway *testkit.Gateway
	// phone is the one with offline edits.
	phone, laptop *testkit.Model
}

func newScene(t *testing.T, script string, tables ...string) scene {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(script)
	db.Enable(tables...)
	g := db.Serve()
	s := scene{db, g, g.Model(alice, testkit.OverStockRoutes), g.Model(alice, testkit.OverConnect)}
	s.sync()
	return s
}

var notesScript = `
	CREATE TABLE notes (id text PRIMARY KEY, owner text, body text, stars integer);
	INSERT INTO notes VALUES ('n1', 'a', 'one', 1), ('n2', 'a', 'two', 2)` + private("notes")

func notesScene(t *testing.T) scene { return newScene(t, notesScript, "notes") }

func (s scene) sync() {
	for _, d := range []*testkit.Model{s.phone, s.laptop, s.phone} {
		d.Sync()
	}
}

// expectEverywhere syncs, then checks a table on the server and both devices.
func (s scene) expectEverywhere(table string, want ...string) {
	s.sync()
	s.Expect("SELECT * FROM "+table, want...)
	s.expectOnDevices(table, want...)
}

func (s scene) expectOnDevices(table string, want ...string) {
	s.phone.Expect(table, want...)
	s.laptop.Expect(table, want...)
	s.expectNewDeviceInSync()
}

func (s scene) expectNewDeviceInSync() {
	fresh := s.gateway.Model(alice, testkit.OverConnect)
	fresh.Sync()
	fresh.ExpectInSync()
}

// expectRejections checks the kept rejections, each written as "table|reason|will_retry".
func expectRejections(db *testkit.Database, want ...string) {
	db.Expect("SELECT table_name, lower(reason), will_retry FROM syncgate.rejections", want...)
}

// releaseVersion is the step that docs/schema-changes.md asks of apps. Without it the client's version falls back to
// the one before the migration at each send, so later edits get numbers that it has sent already.
const releaseVersion = `DELETE FROM cloudsync_settings WHERE key = 'pre_alter_dbversion'
  AND CAST(value AS INTEGER) <= (SELECT max(db_version) FROM cloudsync_changes);`

// alter runs an app's migration of one table on a real client.
func alter(c *testkit.StockClient, table, script string) {
	c.Exec(fmt.Sprintf("SELECT cloudsync_begin_alter('%[1]s'); %[2]s; SELECT cloudsync_commit_alter('%[1]s')", table, script))
	c.Exec(releaseVersion)
}
