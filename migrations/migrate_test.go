package migrations_test

import (
	"bytes"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var bootstrap = migrations.Options{Bootstrap: true}

// emptyDatabase makes the test parallel, and returns a database that was never migrated, in a cluster that has the roles.
func emptyDatabase(t *testing.T) *testkit.Database {
	t.Helper()
	t.Parallel()
	testkit.NewDatabase(t)
	return testkit.SharedCluster(t).NewEmptyDatabase(t)
}

func migrate(t *testing.T, session *testkit.Session, options migrations.Options) migrations.Result {
	t.Helper()
	result, err := migrations.Migrate(t.Context(), session.Conn(), options)
	testkit.Check(t, err)
	return result
}

// objects describes the functions, relations and policies in the schemas syncgate and auth, with their grants.
const objects = `
	SELECT oid::regprocedure::text, md5(pg_get_functiondef(oid)), proacl::text FROM pg_proc
	WHERE pronamespace::regnamespace::text IN ('syncgate', 'auth') AND prokind <> 'a'
	UNION ALL SELECT oid::regclass::text, concat(relnatts, relrowsecurity), relacl::text FROM pg_class
	WHERE relnamespace = 'syncgate'::regnamespace
	UNION ALL SELECT tablename || policyname, qual, with_check FROM pg_policies WHERE schemaname = 'syncgate'`

func expectFullyInstalled(t *testing.T, db *testkit.Database) {
	t.Helper()
	db.Expect(objects, testkit.NewDatabase(t).Query(objects).Lines()...)
	expectNoteSyncs(db)
}

func expectNoteSyncs(db *testkit.Database) {
	db.Exec(testkit.NotesSchema + "SELECT syncgate.cloudsync_init('notes')")
	phone := db.Serve().Model(testkit.NewUser("a"), testkit.OverConnect)
	phone.Put("notes", "n1", testkit.Cells{"owner": "a", "body": "milk"})
	phone.Sync()
	db.Expect("TABLE notes", "n1|a|milk")
}

func TestFreshDatabaseIsInstalledByAnOwnerWhoIsNoSuperuser(t *testing.T) {
	db := emptyDatabase(t)
	if result := migrate(t, db.Session, bootstrap); result.From != 0 || result.To < 1 {
		t.Errorf("got %+v, want an install from version 0", result)
	}
	expectNoteSyncs(db)
}

func TestRepeatChangesNothing(t *testing.T) {
	db := emptyDatabase(t)
	first := migrate(t, db.Session, bootstrap)
	expectNoteSyncs(db)
	before := db.Query(objects).Lines()
	for _, options := range []migrations.Options{bootstrap, {}} {
		if again := migrate(t, db.Session, options); again.From != first.To || again.To != first.To {
			t.Errorf("got %+v, want version %d throughout", again, first.To)
		}
		db.Expect(objects, before...)
	}
	phone := db.Serve().Model(testkit.NewUser("a"), testkit.OverConnect)
	phone.Sync()
	phone.Expect("notes", "n1|a|milk")
}

func TestTwoAtOnceBothSucceed(t *testing.T) {
	db := emptyDatabase(t)
	// An uncommitted schema of the same name holds up the first run, so that the second starts before it ends.
	holder := db.Begin()
	holder.Exec("CREATE SCHEMA syncgate")
	outcomes := make(chan error, 2)
	for range 2 {
		conn := db.Login(testkit.Owner).Conn()
		go func() {
			_, err := migrations.Migrate(t.Context(), conn, bootstrap)
			outcomes <- err
		}()
	}
	db.AwaitLockWaits(2)
	holder.Exec("ROLLBACK")
	for range 2 {
		testkit.Check(t, <-outcomes)
	}
	expectFullyInstalled(t, db)
}

func TestALockThatIsHeldIsTriedAgainAndQueuesNobody(t *testing.T) {
	var script bytes.Buffer
	testkit.Check(t, migrations.Print(&script, migrations.Options{}))
	for name, upgrade := range map[string]func(*pgx.Conn) error{
		"Migrate": func(conn *pgx.Conn) error {
			_, err := migrations.Migrate(t.Context(), conn, migrations.Options{})
			return err
		},
		"Print": func(conn *pgx.Conn) error {
			_, err := conn.Exec(t.Context(), script.String())
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := emptyDatabase(t)
			db.Exec("CREATE SCHEMA syncgate; CREATE TABLE syncgate.schema_version (version integer NOT NULL); INSERT INTO syncgate.schema_version VALUES (0)")
			holder, conn, done := db.Begin(), db.Login(testkit.Owner).Conn(), make(chan error, 1)
			holder.Exec("TABLE syncgate.schema_version")
			_, err := migrations.Migrate(t.Context(), conn, migrations.Options{Patience: time.Millisecond})
			if err == nil || !strings.Contains(err.Error(), "nothing was changed") {
				t.Errorf("without patience: %v", err)
			}
			go func() { done <- upgrade(conn) }()
			db.AwaitLockWaits(1)
			db.Expect("TABLE syncgate.schema_version", "0")
			holder.Close()
			testkit.Check(t, <-done)
			db.Expect("TABLE syncgate.schema_version", strconv.Itoa(migrations.Version()))
		})
	}
}

func TestDatabaseNewerThanTheProgramIsRefused(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec("UPDATE syncgate.schema_version SET version = 999")
	if _, err := migrations.Migrate(t.Context(), db.Conn(), bootstrap); err == nil || !strings.Contains(err.Error(), "999") {
		t.Errorf("got the error %v, want one that names version 999", err)
	}
	db.Expect("SELECT version FROM syncgate.schema_version", "999")
}

func TestPrintedSQLRunsInPsqlAndInstallsTheSame(t *testing.T) {
	db := emptyDatabase(t)
	psql, err := exec.LookPath("psql")
	if err != nil {
		testkit.Missing(t, "psql, from PostgreSQL's client package")
	}
	var script bytes.Buffer
	testkit.Check(t, migrations.Print(&script, bootstrap))
	cmd := exec.CommandContext(t.Context(), psql, "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", db.URL(testkit.Owner))
	cmd.Stdin = &script
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("psql: %v\n%s", err, output)
	}
	expectFullyInstalled(t, db)
	if result := migrate(t, db.Session, bootstrap); result.From != result.To {
		t.Errorf("got %+v, want nothing left to do", result)
	}
}
