package behaviour

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const starsColumn = "ALTER TABLE notes ADD stars integer"

func convergeModels(db *testkit.Database, g *testkit.Gateway) {
	convergeOnThreeDevices(db, g.Model(alice, testkit.OverConnect), g.Model(alice, testkit.OverStockRoutes), g.Model(bob, testkit.OverGRPC))
}

func TestFourStepsWorkWheneverTheExtensionWasCreated(t *testing.T) {
	t.Parallel()
	for _, when := range []string{"before migrate", "after migrate"} {
		t.Run(when, func(t *testing.T) {
			t.Parallel()
			testkit.NewExtensionDatabase(t) // Roles belong to the cluster, and this gives the gateway's login its password.
			db := testkit.SharedCluster(t).NewEmptyDatabase(t)
			superuser := db.Login(testkit.Superuser)
			if when == "before migrate" {
				superuser.Exec("CREATE EXTENSION cloudsync")
			}
			db.Run("migrate", "--bootstrap")
			superuser.Exec("CREATE EXTENSION IF NOT EXISTS cloudsync")
			db.Exec(testkit.NotesSchema + starsColumn)
			db.RunAs(testkit.Superuser, "tables", "enable", "notes")
			if list := db.Run("tables", "list"); !strings.Contains(list, "extension") {
				t.Fatalf("notes is not on the extension:\n%s", list)
			}
			program := db.ServeProgram()
			convergeOnThreeDevices(db, program.StockClient(alice), program.StockClient(alice), program.StockClient(bob))
			program.Stop()
		})
	}
}

func TestDatabaseThatAlreadySyncsWithTheExtensionKeepsItsClocks(t *testing.T) {
	t.Parallel()
	testkit.NewExtensionDatabase(t)
	db := testkit.SharedCluster(t).NewEmptyDatabase(t)
	db.Admin = db.Login(testkit.Superuser)
	db.Admin.Exec("CREATE EXTENSION cloudsync; CREATE TABLE notes (id text PRIMARY KEY, owner text, body text)")
	db.Admin.Exec("SELECT cloudsync_init('notes')")
	db.Admin.Exec(alicesNote)
	db.Admin.Exec("UPDATE notes SET body = 'eggs'")
	before := extensionClocks(db)

	db.RunAs(testkit.Superuser, "migrate", "--bootstrap")
	db.Admin.Exec("GRANT SELECT, INSERT, UPDATE, DELETE ON notes TO authenticated")
	db.RunAs(testkit.Superuser, "tables", "enable", "notes")
	db.Admin.Expect("TABLE notes_cloudsync", before...)
	g := db.Serve()
	expectPush(t, newCaller(t, g, alice).push(testkit.WriteAt("notes", "n1", cells{"body": "older"}, 1, 1)), 0, 1)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	phone.Expect("notes", "n1|a|eggs")
}

func TestCallersNeedNoneOfTheExtensionsAdministrativeFunctions(t *testing.T) {
	t.Parallel()
	db := testkit.NewExtensionDatabase(t)
	db.Admin.Exec("REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC")
	db.Exec(testkit.NotesSchema + starsColumn)
	db.Enable("notes")
	convergeModels(db, db.Serve())
	db.Expect(`SELECT oid::regprocedure FROM pg_proc
		WHERE pronamespace = 'public'::regnamespace AND has_function_privilege('authenticated', oid, 'EXECUTE')
		AND proname ~ '^cloudsync_(init|enable|disable|set.*|clear_filter|cleanup|terminate|begin_alter|commit_alter)$'`)
}

func TestEnableGrantsTheLeastAndOnlyToRolesThatMayUseTheTable(t *testing.T) {
	db := extension.notesDatabase(t)
	const granted = `SELECT relname, string_agg(privilege_type, ' ' ORDER BY privilege_type) FROM pg_class, aclexplode(relacl)
		WHERE relnamespace = 'public'::regnamespace AND relname <> 'notes' AND grantee IN (0, `
	db.Expect(granted + "'anon'::regrole) GROUP BY relname")
	const writes = "|DELETE INSERT SELECT UPDATE"
	db.Expect(granted+"'authenticated'::regrole) GROUP BY relname",
		"notes_cloudsync"+writes, "cloudsync_settings"+writes, "cloudsync_table_settings"+writes, "cloudsync_site_id"+writes,
		"cloudsync_schema_versions"+writes, "app_schema_version"+writes, "cloudsync_changes|INSERT SELECT", "cloudsync_site_id_id_seq|USAGE")
}

func TestRoleThatMayUseOnlySomeOfTheSyncedTablesSyncsThose(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t, starsColumn, "CREATE TABLE salaries (id text PRIMARY KEY, amount integer); INSERT INTO salaries VALUES ('s', 1)")
		db.Enable("salaries")
		convergeModels(db, db.Serve())
	})
}

func TestRoleThatMayOnlyReadPullsAndIsDeniedItsWrites(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote, "REVOKE INSERT, UPDATE, DELETE ON notes FROM authenticated")
		phone := g.Model(alice, testkit.OverConnect)
		phone.Sync()
		phone.Expect("notes", "n1|a|milk")
		phone.Delete("notes", "n1")
		phone.Put("notes", "n2", note("a", "eggs"))
		expectPush(t, phone.Push(), 0, 0, "notes 'n1' DENIED", "notes 'n2' DENIED")
		db.Expect("TABLE notes", "n1|a|milk")
	})
}

func TestDefaultPrivilegesCanStandInForTheGrantsOfEnable(t *testing.T) {
	t.Parallel()
	db := testkit.NewExtensionDatabase(t)
	db.Exec(testkit.NotesSchema + starsColumn)
	db.Admin.Exec(`
		ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO authenticated;
		ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT USAGE ON SEQUENCES TO authenticated;
		GRANT SELECT, INSERT ON cloudsync_changes TO authenticated;
		SELECT cloudsync_init('notes')`)
	convergeModels(db, db.Serve())
}

func TestOwnerWhoIsNoSuperuserCanEnableEveryTableButTheFirst(t *testing.T) {
	t.Parallel()
	db := testkit.NewExtensionDatabase(t)
	db.Exec(testkit.NotesSchema + starsColumn)
	if err := db.TryExec("SELECT syncgate.cloudsync_init('notes')"); err == nil || !strings.Contains(err.Error(), "superuser") {
		t.Fatalf("got the error %v, want one that asks for a superuser", err)
	}
	db.Enable("notes")
	db.Exec(privateTable("tasks", "id text PRIMARY KEY, owner text") + "INSERT INTO tasks VALUES ('t', 'a')")
	db.Run("tables", "enable", "tasks")
	convergeModels(db, db.Serve())
}
