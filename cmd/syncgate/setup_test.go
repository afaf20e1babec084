package main_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func asOwner(db *testkit.Database) testkit.Env {
	return testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}
}

// expectTables checks the first five columns of `tables list`.
func expectTables(t *testing.T, db *testkit.Database, want ...string) {
	t.Helper()
	var got []string
	_, rows, _ := strings.Cut(db.Run("tables", "list"), "\n")
	for row := range strings.Lines(rows) {
		got = append(got, strings.Join(strings.Fields(row)[:5], " "))
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		t.Errorf("the tables are %q; want %q", got, want)
	}
}

func TestFourStepsTakeAnEmptyDatabaseToSyncing(t *testing.T) {
	t.Parallel()
	cluster := testkit.NewCluster(t)
	db := cluster.NewEmptyDatabase(t)
	expectText(t, db.Run("migrate", "--bootstrap"), "Installed the schema syncgate")
	db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('old', 'a', 'from before'), ('other', 'b', 'hidden');")
	expectText(t, db.Run("tables", "enable", "notes"), "Enabled notes.")
	expectText(t, db.Run("migrate", "--bootstrap"), "up to date")
	db.Exec("ALTER ROLE syncgate_authenticator PASSWORD 'chosen'")
	gateway := db.ServeProgram(testkit.Env{"SYNCGATE_DATABASE_URL": cluster.URL(testkit.Authenticator, "chosen", db.Name)})

	phone := gateway.Model(testkit.NewUser("a"), testkit.OverConnect)
	phone.Put("notes", "new", testkit.Cells{"owner": "a", "body": "milk"})
	phone.Sync()
	db.Expect("SELECT id FROM notes", "new", "old", "other")
	phone.Expect("notes", "new|a|milk", "old|a|from before")
	gateway.Stop()
}

func TestMigratePrintsSQLThatInstallsTheEngine(t *testing.T) {
	t.Parallel()
	db := testkit.NewCluster(t).NewEmptyDatabase(t)
	db.Exec(succeed(t, nil, "migrate", "--bootstrap", "--print").stdout)
	expectText(t, db.Run("migrate"), "up to date")
	db.Exec(testkit.NotesSchema)
	db.Run("tables", "enable", "notes")
	expectTables(t, db, "notes public.notes builtin yes yes")
}

func TestTablesTakesSQLSpellingAndWarnsOfAnOpenTable(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	expectText(t, db.Run("tables", "list"), "No table is synced")
	db.Exec(testkit.NotesSchema + `CREATE SCHEMA app; CREATE TABLE app."Todo" (id text PRIMARY KEY); INSERT INTO app."Todo" VALUES ('t1');`)

	if r := succeed(t, asOwner(db), "tables", "enable", "notes"); r.stderr != "" {
		t.Errorf("a table with a policy caused: %s", r.stderr)
	}
	expectText(t, succeed(t, asOwner(db), "tables", "enable", "notes", `app."Todo"`).stderr, "warning:", "Todo", "row-level security")
	expectTables(t, db, `Todo app."Todo" builtin yes no`, "notes public.notes builtin yes yes")

	expectText(t, db.Run("tables", "disable", `app."Todo"`), "Disabled")
	expectTables(t, db, "notes public.notes builtin yes yes")
	db.Expect(`TABLE app."Todo"`, "t1")
}

func TestTablesStopsAtOneThatCannotSync(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(testkit.NotesSchema + "CREATE TABLE keyless (line text); CREATE TABLE later (id text PRIMARY KEY);")
	fail(t, asOwner(db), "does not exist", "tables", "enable", "missing")
	fail(t, asOwner(db), "primary key", "tables", "enable", "notes", "keyless", "later")
	expectTables(t, db, "notes public.notes builtin yes yes")
}

func TestTablesBeforeMigrateSaysWhatToRun(t *testing.T) {
	t.Parallel()
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	db.Exec("CREATE TABLE notes (id text PRIMARY KEY)")
	fail(t, asOwner(db), "syncgate migrate", "tables", "enable", "notes")
	fail(t, asOwner(db), "syncgate migrate", "tables", "list")
}

func TestTablesCheckFailsUntilTheTableIsRepaired(t *testing.T) {
	db := notesDatabase(t)
	expectText(t, succeed(t, asOwner(db), words("tables check notes")...).stdout, "0 rows, 0 without a clock")
	db.Exec("ALTER TABLE notes DISABLE TRIGGER USER; INSERT INTO notes VALUES ('n1', 'a', '')")
	expectText(t, succeed(t, asOwner(db), words("tables list")...).stderr, "public.notes does not sync: its capture triggers")
	fail(t, asOwner(db), "run: syncgate tables repair notes", words("tables check notes")...)
	succeed(t, asOwner(db), words("tables repair notes")...)
	expectText(t, succeed(t, asOwner(db), words("tables check notes")...).stdout, "1 row, 0 without a clock")

	db.Exec("ALTER TABLE notes RENAME TO old; CREATE TABLE notes (LIKE old INCLUDING ALL)")
	fail(t, asOwner(db), "enable it first", words("tables repair notes")...)
	expectText(t, succeed(t, asOwner(db), words("tables enable notes")...).stderr, "devices now follow public.notes in place of public.old")
}
