package upgrades

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

// firstRollingVersion is that of the first program which can run on a newer schema.
const firstRollingVersion = 37

// lostByMigrating migrates, and returns what a program could use before and cannot now.
func lostByMigrating(t *testing.T, db *testkit.Database) []string {
	t.Helper()
	usable := read(t, "testdata/usable.sql")
	before := db.Query(usable).Lines()
	_, err := migrations.Migrate(t.Context(), db.Conn(), migrations.Options{})
	testkit.Check(t, err)
	after := db.Query(usable).Lines()
	return slices.DeleteFunc(before, func(line string) bool { return slices.Contains(after, line) })
}

func TestMigrationsKeepWhatTheReleasesThatTheyAllowUse(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		db := r.load(t)
		version := db.Query("SELECT version FROM syncgate.schema_version")[0][0].Integer()
		lost := lostByMigrating(t, db)
		oldest := db.Query("SELECT syncgate.oldest_program(version) FROM syncgate.schema_version")[0][0].Integer()
		switch {
		case version >= oldest && len(lost) > 0:
			t.Errorf("the migrations allow this release, and take away what it may use; add first, and remove in a later release:\n%s", strings.Join(lost, "\n"))
		case version < firstRollingVersion && len(lost) == 0:
			t.Error("nothing was found to be lost, though functions have changed since this release")
		case version >= firstRollingVersion && version < oldest && r.isLatest(t):
			t.Errorf("the migrations need a program of version %d, so the last release cannot serve through them", oldest)
		}
	})
}

func (r release) isLatest(t *testing.T) bool {
	count := func(path string) int { return strings.Count(read(t, path), "\n") }
	lists, err := filepath.Glob(release("*").path("migrations.sha256"))
	testkit.Check(t, err)
	return !slices.ContainsFunc(lists, func(list string) bool { return count(list) > count(r.path("migrations.sha256")) })
}

func TestEachNewMigrationStatesItsOldestProgram(t *testing.T) {
	paths, err := filepath.Glob("../../../migrations/sql/*.sql")
	testkit.Check(t, err)
	for i, path := range paths[firstRollingVersion-1:] {
		var oldest int
		if _, err := fmt.Sscanf(read(t, path), "-- Oldest program: %d\n", &oldest); err != nil || oldest < firstRollingVersion || oldest > firstRollingVersion+i {
			t.Errorf("%s must start with a line such as: -- Oldest program: %d", path, firstRollingVersion)
		}
	}
}

func TestTheAppsOwnWritesSucceedDuringAMigration(t *testing.T) {
	onEachRelease(t, func(t *testing.T, r release) {
		db := r.load(t)
		db.Exec(read(t, "testdata/as_if_never_moved.sql"))
		db.Exec("CREATE TABLE events (id int PRIMARY KEY); SELECT syncgate.cloudsync_init('events')")
		conn, migrated := db.Login(testkit.Owner).Conn(), make(chan error, 1)
		go func() {
			_, err := migrations.Migrate(t.Context(), conn, migrations.Options{})
			migrated <- err
		}()
		for id := 0; len(migrated) == 0; id++ {
			db.Exec("INSERT INTO events VALUES ($1)", id)
		}
		testkit.Check(t, <-migrated)
		db.Expect("SELECT rows_without_clock FROM syncgate.check_table('events') AS c (rows, rows_without_clock)", "0")
	})
}
