package manydatabases

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// run returns all that a command prints, and then its exit status.
func run(t *testing.T, env testkit.Env, args string) string {
	t.Helper()
	cmd := testkit.Command(t, env, strings.Fields(args)...)
	cmd.Dir = t.TempDir()
	output, _ := cmd.CombinedOutput()
	return fmt.Sprintf("%sexit %d", output, cmd.ProcessState.ExitCode())
}

func TestCommandsReportOnEachDatabaseAndGoOnAfterAFailure(t *testing.T) {
	t.Parallel()
	zeta := testkit.NewDatabase(t)
	acme := zeta.Cluster.NewEmptyDatabase(t)
	gone := testkit.Logins{"url": strings.Replace(acme.URL(testkit.Owner), acme.Name, "gone", 1)}
	file := testkit.NewDatabasesFile(t, list{"acme": acme.Logins(), "gone": gone, "zeta": zeta.Logins()})
	env := file.Env()
	const oneFailed = "1 of 3 databases failed: gone\nexit 1"

	expectText(t, run(t, env, "migrate --bootstrap --all-databases"), "== acme\n", "Installed the schema", "== gone\ngone: ", "== zeta\n", "up to date", oneFailed)
	for _, db := range []*testkit.Database{acme, zeta} {
		db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('n1', 'ann', '')")
	}
	expectText(t, run(t, env, "tables enable notes --all-databases"), "== acme\nEnabled notes.", "== zeta\nEnabled notes.", oneFailed)
	expectText(t, run(t, env, "doctor --all-databases --json"), `{"database":"acme","ok":true`, `{"database":"gone","ok":false`, "the url of gone", oneFailed)

	file.Save(list{"acme": acme.Logins(), "zeta": zeta.Logins()})
	zeta.Exec("DELETE FROM notes")
	expectText(t, run(t, env, "prune --older-than 0s --all-databases"), "== acme\nDropped 0 tombstones", "== zeta\nDropped 1 tombstone", "Done with 2 databases.\nexit 0")
	acme.Exec("ALTER TABLE notes DISABLE TRIGGER USER; DELETE FROM notes; ALTER TABLE notes DISABLE ROW LEVEL SECURITY")
	expectText(t, run(t, env, "tables check notes --all-databases"), "1 of 2 databases failed: acme\nexit 1")
	expectText(t, run(t, env, "doctor --all-databases"), "[row-security]", "== zeta\nChecked for: syncgate_authenticator.\nFaults: 0.", "failed: acme\nexit 1")
}

func TestCommandsMustBeToldWhichDatabase(t *testing.T) {
	p := servePair(t)
	p.Model(ann.In("zeta"), testkit.OverConnect).Sync()
	p.file.Save(list{"acme": p.acme.Logins(), "zeta": p.zeta.Logins(), "ownerless": {"url": p.acme.URL(testkit.Authenticator)}})
	env := p.file.Env()
	env["SYNCGATE_JWT_SECRET"], env["SYNCGATE_URL"], env["DATABASE_URL"] = testkit.Secret, p.URL, p.acme.URL(testkit.Owner)
	state := " --state " + t.TempDir() + "/state.json --token "
	for _, c := range [][2]string{
		{"devices list --database zeta", "ann"},
		{"devices list --database acme", "No devices"},
		{"devices list", "give --database NAME\nexit 1"},
		{"migrate", "give --database NAME or --all-databases\nexit 1"},
		{"migrate --database acme --all-databases", "not both"},
		{"migrate --database other", `has no database "other"`},
		{"migrate --database=", "--database is empty"},
		{"migrate --database ownerless", "set the owner_url of ownerless"},
		{"tables list --database ownerless", "set the owner_url of ownerless"},
		{"whoami " + ann.In("acme").Token(), "database  acme"},
		{"whoami " + ann.In("other").Token(), "refused as permission_denied"},
		{"pull" + state + ann.In("acme").Token(), "of acme"},
		{"pull" + state + ann.In("zeta").Token(), `belongs to the database "acme"`},
	} {
		expectText(t, run(t, env, c[0]), c[1])
	}
	expectText(t, run(t, testkit.Env{"SYNCGATE_DATABASE_URL": p.acme.URL(testkit.Owner)}, "migrate --all-databases"), "set SYNCGATE_DATABASES_FILE")
	delete(env, "SYNCGATE_DATABASE_CLAIM")
	expectText(t, run(t, env, "serve"), "needs SYNCGATE_DATABASE_CLAIM", "exit 1")
	expectText(t, run(t, env, "doctor --database acme"), "needs SYNCGATE_DATABASE_CLAIM", "exit 1")
}

func TestLikelyMistakesInTheFileAreWarnedOf(t *testing.T) {
	slips := testkit.Env{"SYNCGATE_ANON_ROLE": "anon", "SYNCGATE_SERVICE_KEYS": "acem/job:admin:a-secret-of-16-bytes"}
	p := servePair(t, slips)
	p.file.Save(list{
		"acme": p.acme.Logins(), "zeta": {"url": p.acme.URL(testkit.Authenticator), "owner_url": p.zeta.URL(testkit.Owner)},
		"typo": {"url": p.zeta.URL(testkit.Authenticator) + "&connect_timeout=soon"},
	})
	awaitText(t, "and its owner_url", p.Log)
	maps.Copy(slips, p.file.Env())
	for _, output := range []string{p.Log(), run(t, slips, "doctor --all-databases")} {
		expectText(t, output, "zeta is the same database as acme", "and its owner_url", "the url of typo cannot be used", "the service key job is denied", "ANON_ROLE is set")
	}
}
