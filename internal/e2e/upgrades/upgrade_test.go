package upgrades

import (
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var record = flag.String("record", "", "write the dump and the devices of this release, which must have a folder")

// release is named for its commit.
type release string

func (r release) path(file string) string {
	return filepath.Join("testdata", "releases", string(r), file)
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	testkit.Check(t, err)
	return string(text)
}

func onEachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Parallel()
	folders, err := os.ReadDir(filepath.Join("testdata", "releases"))
	if err != nil || len(folders) == 0 {
		t.Fatalf("found no releases: %v", err)
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { test(t, release(folder.Name())) })
	}
}

// emptyDatabase returns a database that was never migrated, in a cluster that has the roles.
func emptyDatabase(t *testing.T) *testkit.Database {
	t.Helper()
	testkit.NewDatabase(t)
	return testkit.SharedCluster(t).NewEmptyDatabase(t)
}

// load returns a database with the release's dump in it.
func (r release) load(t *testing.T) *testkit.Database {
	t.Helper()
	db := emptyDatabase(t)
	db.Exec(read(t, r.path("database.sql")))
	// The dump has changed the connection's settings.
	db.Close()
	return db
}

// upgrade migrates, and returns a gateway of this release with the devices that the earlier one served.
func (r release) upgrade(t *testing.T, db *testkit.Database, as *testkit.Session) (*testkit.Gateway, devices) {
	t.Helper()
	_, err := migrations.Migrate(t.Context(), as.Conn(), migrations.Options{})
	testkit.Check(t, err)
	var saved [3]testkit.SavedModel
	testkit.Check(t, json.Unmarshal([]byte(read(t, r.path("devices.json"))), &saved))
	g := db.Serve()
	return g, devices{g.RestoreModel(saved[0]), g.RestoreModel(saved[1]), g.RestoreModel(saved[2])}
}

func TestMigratingInPlaceLosesNothingAndCausesNoDownload(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		for _, login := range []string{testkit.Owner, testkit.Superuser} {
			t.Run("as "+login, func(t *testing.T) {
				db := r.load(t)
				db.Exec(read(t, "testdata/as_if_never_moved.sql"))
				g, d := r.upgrade(t, db, db.Login(login))
				d.expectNoDownload(t)
				d.carryOn(g)
			})
		}
	})
}

func TestLoadingADumpLosesNothingAndCausesOneDownload(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		db := r.load(t)
		g, d := r.upgrade(t, db, db.Session)
		d.expectDownload(t)
		for _, device := range d.all() {
			expectPull(t, device)
		}
		d.carryOn(g)
	})
}

func TestAReleasesSchemaWithoutItsDataMigratesUnderAPublication(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		db := r.load(t)
		db.Exec(`TRUNCATE syncgate.schema_version, syncgate.cluster, syncgate.tables, syncgate.clocks, syncgate.devices CASCADE`)
		db.Login(testkit.Superuser).Exec("CREATE PUBLICATION p FOR ALL TABLES")
		var printed strings.Builder
		testkit.Check(t, migrations.Print(&printed, migrations.Options{}))
		db.Exec(printed.String())
		phone := db.Serve().Model(alice, testkit.OverConnect)
		if len(phone.Pull()) == 0 {
			t.Fatal("no row has come")
		}
		phone.ExpectInSync()
	})
}

func TestUpgradeGivesTheSameFunctionsAndGrantsAsAnInstall(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		const functions = `SELECT oid::regprocedure, md5(pg_get_functiondef(oid)), proowner::regrole,
				ARRAY(SELECT unnest(coalesce(proacl, acldefault('f', proowner)))::text ORDER BY 1)
			FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace`
		db := r.load(t)
		superuser := db.Login(testkit.Superuser)
		superuser.Exec("ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO authenticated")
		r.upgrade(t, db, superuser)
		db.Expect(functions, testkit.NewDatabase(t).Query(functions).Lines()...)
	})
}

func TestReleasedMigrationsAreUnchanged(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		for line := range strings.Lines(read(t, r.path("migrations.sha256"))) {
			want, name, _ := strings.Cut(strings.TrimSpace(line), "  ")
			if got := fmt.Sprintf("%x", sha256.Sum256([]byte(read(t, filepath.Join("..", "..", "..", name))))); got != want {
				t.Errorf("%s has changed since it was released; put the change in a new migration", name)
			}
		}
	})
}

// The tests above stand in for this one in a clone without history, and under -short.
func TestUpgradeFromTheRunningRelease(t *testing.T) {
	if testing.Short() {
		t.Skip("this builds each release")
	}
	onEachRelease(t, func(t *testing.T, r release) {
		program := r.build(t)
		db := emptyDatabase(t)
		run(t, testkit.CommandOf(t, program, testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}, "migrate", "--bootstrap"))
		db.Exec(read(t, "testdata/app.sql"))
		old := db.ServeProgramAt(program)
		d := leaveState(t, old.Gateway)
		if *record == string(r) {
			r.save(t, db, d)
		}
		stock := old.StockClient(alice)
		stock.Sync()
		// This builds the new program, while the old one still keeps other tests from taking its port.
		db.Run("--help")
		old.Stop()

		db.Run("migrate")
		// The stock client keeps its address.
		g := db.Serve(testkit.Env{"SYNCGATE_LISTEN": strings.TrimPrefix(old.URL, "http://")})
		for _, device := range d.all() {
			device.Gateway = g
		}
		stock.Gateway = g
		d.expectNoDownload(t)
		d.carryOn(g, stock)
	})
}

// build returns the release's program. It skips the test in a clone that lacks the commit, in CI too.
func (r release) build(t *testing.T) string {
	t.Helper()
	source := t.TempDir()
	if exec.CommandContext(t.Context(), "git", "-C", "../../..", "archive", "--output", filepath.Join(source, "source.tar"), string(r)).Run() != nil {
		t.Skipf("this test needs the commit %s", r)
	}
	run(t, exec.CommandContext(t.Context(), "tar", "-C", source, "-xf", filepath.Join(source, "source.tar")))
	run(t, exec.CommandContext(t.Context(), "go", "build", "-C", source, "-trimpath", "-ldflags=-s -w", "./cmd/syncgate"))
	return filepath.Join(source, "syncgate")
}

func (r release) save(t *testing.T, db *testkit.Database, d devices) {
	t.Helper()
	saved, err := json.MarshalIndent([]testkit.SavedModel{d.phone.Save(), d.laptop.Save(), d.tablet.Save()}, "", " ")
	testkit.Check(t, err)
	testkit.Check(t, os.WriteFile(r.path("devices.json"), append(saved, '\n'), 0o644))
	testkit.Check(t, os.WriteFile(r.path("database.sql"), []byte(db.DumpAsSQL()), 0o644))
}

func run(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
}
