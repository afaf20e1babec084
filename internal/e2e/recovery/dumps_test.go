package recovery

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/migrations"
)

// load runs a dump as the owner, whose connection it leaves with other settings.
func load(db *testkit.Database, script string) {
	db.Exec(script)
	db.Close()
}

func expectNoteSyncs(db *testkit.Database) {
	phone := db.Serve().Model(alice, testkit.OverConnect)
	write(phone, 8, 8)
	db.Exec("INSERT INTO notes VALUES ('n9', 'a', '')")
	testkit.Settle(phone)
	db.Expect("SELECT id FROM notes WHERE id IN ('n8', 'n9')", "n8", "n9")
}

func TestMigrateAndSyncWorkUnderAPublicationOfAllTables(t *testing.T) {
	t.Parallel()
	testkit.NewDatabase(t)
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	db.Login(testkit.Superuser).Exec("CREATE PUBLICATION p FOR ALL TABLES")
	db.Run("migrate", "--bootstrap")
	db.Exec(testkit.NotesSchema)
	db.Enable("notes")
	expectNoteSyncs(db)
	db.Exec("INSERT INTO notes VALUES ('n1', 'a', ''); DELETE FROM notes WHERE id = 'n1'")
	if pruned := prune(t, db); pruned.Tombstones != 1 {
		t.Fatalf("got %+v", pruned)
	}
	db.Expect(`SELECT relname FROM pg_class c WHERE relnamespace = 'syncgate'::regnamespace AND relkind = 'r' AND relreplident = 'd'
		AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)`)
}

func TestDumpOfTheSchemaAloneSyncsAfterMigrate(t *testing.T) {
	old, _ := serveNotes(t, "CREATE TABLE later (id text PRIMARY KEY)")
	db := old.Cluster.NewEmptyDatabase(t)
	load(db, old.DumpAsSQL("--schema-only"))
	db.Exec("INSERT INTO notes VALUES ('seed', 'a', '')")
	expectText(t, failing(t, db, "tables", "list"), "syncgate migrate")
	expectText(t, db.Run("migrate"), "up to date")
	expectText(t, db.Run("tables", "list"), "notes")
	expectNoteSyncs(db)
	db.Enable("later")
}

func TestChoiceOfAMergeSurvivesDumps(t *testing.T) {
	// The choice is made before the table is enabled, and a restore gives its columns other numbers.
	old, g := serveNotes(t, `ALTER TABLE notes DROP body, ADD stars integer, ADD body text;
		SELECT syncgate.merge_column('notes', 'stars', 'counter'), syncgate.merge_column('notes', 'body', 'text')`)
	old.Cluster.Restore(t, old.Dump()).Serve().ExpectMerges(alice, "notes.stars counter", "notes.body text")

	bare := old.Cluster.NewEmptyDatabase(t)
	load(bare, old.DumpAsSQL("--schema-only"))
	bare.Run("migrate")
	for db, g := range map[*testkit.Database]*testkit.Gateway{old: g, bare: bare.Serve()} {
		g.ExpectMerges(alice, "notes.stars counter", "notes.body text")
		db.Exec("ALTER TABLE notes DROP stars, ADD stars bigint; ALTER TABLE notes RENAME body TO former; ALTER TABLE notes ADD body text")
		db.Exec("SELECT syncgate.merge_column('notes', 'former', NULL)")
		g.ExpectMerges(alice, "notes.stars counter")
	}
}

func TestMigrateRestoresThePrivilegesThatADumpLeftOut(t *testing.T) {
	old, _ := serveNotes(t)
	db := old.Cluster.NewEmptyDatabase(t)
	load(db, old.DumpAsSQL("--no-privileges"))
	expectText(t, failing(t, db, "doctor"), "everyone-is-gateway")
	expectText(t, db.Run("migrate", "--bootstrap"), "Restored the privileges")
	const privileges = `SELECT name, grantee::regrole, privilege_type FROM (
			SELECT proname, coalesce(proacl, acldefault('f', proowner)) FROM pg_proc WHERE pronamespace = 'syncgate'::regnamespace
			UNION ALL SELECT relname, relacl FROM pg_class WHERE relnamespace = 'syncgate'::regnamespace
			UNION ALL SELECT nspname, nspacl FROM pg_namespace WHERE nspname = 'syncgate') AS object (name, acl), aclexplode(acl)
		WHERE grantee NOT IN (SELECT oid FROM pg_roles WHERE rolname IN ('app_owner', 'syncgate_worker'))`
	db.Expect(privileges, old.Query(privileges).Lines()...)
}

func TestWriteFromASnapshotOlderThanTheTablesEnablingIsCaptured(t *testing.T) {
	db, g := serveNotes(t)
	db.Disable("notes")
	old := db.Login(testkit.Owner)
	old.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	db.Enable("notes")
	old.Exec("INSERT INTO notes VALUES ('n1', 'a', ''); COMMIT")
	testkit.Settle(g.Model(alice, testkit.OverConnect))
}

func TestDevicesCarryOnAfterASchemaDumpAndThenADataDump(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{"as a replica": "SET session_replication_role = replica;", "with triggers": ""} {
		t.Run(name, func(t *testing.T) {
			// A dump has its schemas in order, so the rows of notes come before the clocks, and those of zoo.pets after them.
			old, g := serveNotes(t, `CREATE SCHEMA zoo; GRANT USAGE ON SCHEMA zoo TO authenticated;
				CREATE TABLE zoo.pets (id text PRIMARY KEY, body text); GRANT ALL ON zoo.pets TO authenticated;
				INSERT INTO zoo.pets VALUES ('cat', ''); INSERT INTO notes VALUES ('n1', 'a', ''), ('gone', 'a', '')`)
			old.Enable("zoo.pets")
			phone := g.Model(alice, testkit.OverStockRoutes)
			phone.Sync()
			phone.Put("notes", "n1", cells{"body": "offline"})
			phone.Put("pets", "cat", cells{"body": "offline"})
			old.Exec("DELETE FROM notes WHERE id = 'gone'")

			db := old.Cluster.NewEmptyDatabase(t)
			load(db, old.DumpAsSQL("--schema-only"))
			db.Login(testkit.Superuser).Exec(settings + old.DumpAsSQL("--data-only"))
			db.Exec("INSERT INTO notes VALUES ('gone', 'a', 'again'), ('n2', 'a', '')")
			phone.Gateway = db.Serve()
			testkit.Settle(phone)
			phone.Expect("notes", "n1|a|offline", "gone|a|again", "n2|a|")
			phone.Expect("pets", "cat|offline")
		})
	}
}

func TestORMMayDropPublicAndReplayItsMigrations(t *testing.T) {
	t.Parallel()
	testkit.NewDatabase(t)
	var printed strings.Builder
	testkit.Check(t, migrations.Print(&printed, migrations.Options{Bootstrap: true}))
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	replay := func(seed string) {
		db.Exec("DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC")
		db.Exec(printed.String())
		db.Exec(testkit.NotesSchema + "SELECT syncgate.cloudsync_init('notes'); INSERT INTO notes VALUES " + seed)
	}
	replay("('kept', 'a', 'old'), ('gone', 'a', '')")
	phone := db.Serve().Model(alice, testkit.OverConnect)
	phone.Sync()
	replay("('kept', 'a', 'new')")
	testkit.Settle(phone)
	phone.Expect("notes", "kept|a|new")
}

func TestCopyOfATableWithOurTriggersLeavesTheOriginalAlone(t *testing.T) {
	db, g := serveNotes(t, "INSERT INTO notes VALUES ('n1', 'a', '')")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	load(db, "CREATE SCHEMA copy;"+strings.ReplaceAll(db.DumpAsSQL("--table", "notes"), "public.notes", "copy.notes"))
	db.Exec("DELETE FROM copy.notes")
	db.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; INSERT INTO copy.notes VALUES ('n1', 'a', ''); COMMIT")
	testkit.Settle(phone)
	phone.Expect("notes", "n1|a|")
}

func TestMigrateNamesADataDumpThatWasLoadedAfterIt(t *testing.T) {
	db, _ := serveNotes(t)
	db.Exec(db.DumpAsSQL("--data-only", "--table=syncgate.schema_version"))
	expectText(t, failing(t, db, "migrate"), "a data dump was loaded after", "start again with an empty database")
}
