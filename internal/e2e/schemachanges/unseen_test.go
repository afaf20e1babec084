package schemachanges

import (
	"fmt"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/tables"
)

const unseenWrites = "UPDATE notes SET stars = 0 WHERE id = 'n1'; DELETE FROM notes WHERE id = 'n2'; INSERT INTO notes VALUES ('n3', 'a', 'three', 3);"

func TestWritesWhileTheTriggersWereOffReachDevices(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"disabled and enabled": "ALTER TABLE notes DISABLE TRIGGER ALL;" + unseenWrites + "ALTER TABLE notes ENABLE TRIGGER ALL",
		"left disabled":        "ALTER TABLE notes DISABLE TRIGGER ALL;" + unseenWrites,
		"dropped":              "DROP TRIGGER syncgate_update ON notes; DROP TRIGGER syncgate_delete ON notes;" + unseenWrites,
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			loader := s.Login(testkit.Superuser)
			s.phone.Put("notes", "n1", cells{"body": "offline"})
			loader.Exec(script)
			s.expectEverywhere("notes", "n1|a|offline|0", "n3|a|three|3")
			loader.Exec("SET session_replication_role = replica; UPDATE notes SET stars = -1; INSERT INTO notes VALUES ('n4', 'a', '', 4)")
			s.expectEverywhere("notes", "n1|a|offline|-1", "n3|a|three|-1", "n4|a||4")
		})
	}
}

func TestATableThatIsBeingLoadedWaitsWhileOthersSync(t *testing.T) {
	s := newScene(t, notesScript+tagsScript, "notes", "tags")
	s.Exec("ALTER TABLE notes DISABLE TRIGGER USER")
	loader := s.Begin()
	loader.Exec(unseenWrites)
	s.laptop.Put("tags", "t1", cells{"label": "work"})
	s.sync()
	s.phone.Expect("tags", "t1|a|work")
	s.laptop.Put("notes", "n1", cells{"body": "offline"})
	if _, err := s.laptop.TryPush(); connect.CodeOf(err) != connect.CodeUnavailable || !strings.Contains(err.Error(), "triggers off") {
		t.Fatalf("got the error %v", err)
	}

	loader.Exec("COMMIT")
	testkit.Eventually(t, "the gateway has restored the triggers", func() bool {
		_, err := s.laptop.TryPush()
		return err == nil
	})
	s.expectEverywhere("notes", "n1|a|offline|0", "n3|a|three|3")
}

func expectRequestsToFail(t *testing.T, s scene, words string) {
	t.Helper()
	if _, err := s.laptop.TryPullPage(); connect.CodeOf(err) != connect.CodeFailedPrecondition || !strings.Contains(err.Error(), words) {
		t.Fatalf("got the error %v, want one with %q", err, words)
	}
}

func TestTriggersThatTheGatewayMayNotRestoreFailRequestsWithTheFix(t *testing.T) {
	s := notesScene(t)
	superuser := s.Login(testkit.Superuser)
	superuser.Exec("ALTER TABLE notes OWNER TO postgres, DISABLE TRIGGER ALL; GRANT ALL ON notes TO app_owner; CREATE POLICY setup ON notes TO app_owner USING (true);" + unseenWrites)
	expectRequestsToFail(t, s, "syncgate tables enable")
	superuser.Exec("ALTER TABLE notes OWNER TO app_owner")
	s.expectEverywhere("notes", "n1|a|one|0", "n3|a|three|3")
}

func TestCheckFindsWhatRepairMends(t *testing.T) {
	s := newScene(t, notesScript+"ALTER TABLE notes FORCE ROW LEVEL SECURITY", "notes")
	expect := func(want tables.Comparison) {
		t.Helper()
		if got, err := tables.Check(t.Context(), s.Conn(), "notes"); err != nil || got != want {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
	expect(tables.Comparison{Rows: 2})
	s.Login(testkit.Superuser).Exec("ALTER TABLE notes DISABLE TRIGGER ALL;" + unseenWrites)
	expect(tables.Comparison{Rows: 2, RowsWithoutClock: 1, ClocksWithoutRow: 1, MissedWrites: true})
	// Now nothing in the catalogue shows it any more.
	s.Exec("SELECT syncgate.create_triggers(relation, id) FROM syncgate.tables; UPDATE syncgate.tables SET observed = syncgate.observe(relation)")
	expect(tables.Comparison{Rows: 2, RowsWithoutClock: 1, ClocksWithoutRow: 1})

	s.phone.Put("notes", "n1", cells{"body": "offline"})
	testkit.Check(t, tables.Repair(t.Context(), s.Conn(), "notes"))
	expect(tables.Comparison{Rows: 2})
	s.sync()
	s.expectOnDevices("notes", "n1|a|offline|0", "n3|a|three|3")
}

func TestDevicesFollowTheNameOfASwappedTableOnceItIsEnabled(t *testing.T) {
	t.Parallel()
	const away, into = "ALTER TABLE notes RENAME TO notes_old;", "ALTER TABLE notes_next RENAME TO notes;"
	for name, steps := range map[string][]string{
		"at once":            {away + into},
		"in two steps":       {away, into},
		"and dropped":        {away + into + "DROP TABLE notes_old"},
		"dropped, then made": {"DROP TABLE notes", into},
		"by schemas":         {"CREATE SCHEMA old; ALTER TABLE notes SET SCHEMA old;" + into},
		"both enabled":       {"SELECT syncgate.cloudsync_init('notes_next')", away + into + "ALTER TABLE notes_old RENAME TO notes_next"},
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			s.Exec(`UPDATE notes SET stars = 8; UPDATE notes SET stars = 9; CREATE TABLE notes_next (LIKE notes INCLUDING ALL);
				INSERT INTO notes_next VALUES ('n1', 'a', 'one', 0), ('n3', 'a', 'three', 3)` + private("notes_next"))
			for _, step := range steps {
				s.sync()
				s.Exec(step)
			}
			s.phone.Put("notes", "n1", cells{"body": "offline"})
			expectRequestsToFail(t, s, "syncgate tables enable public.notes")
			s.Enable("notes")
			s.expectEverywhere("notes", "n1|a|offline|0", "n3|a|three|3")
			s.Expect("SELECT name FROM syncgate.list_tables()", "notes")
		})
	}
}

func TestASwapThatChangesMostColumnsIsNoticedAndBothTablesThenSync(t *testing.T) {
	s := notesScene(t)
	s.Exec(`ALTER TABLE notes RENAME TO memos; CREATE TABLE notes (id text PRIMARY KEY, owner text, colour text);
		INSERT INTO notes VALUES ('n3', 'a', 'red')` + private("notes"))
	expectRequestsToFail(t, s, "syncgate tables enable public.notes")
	s.Enable("notes")
	s.sync()
	s.laptop.Expect("notes", "n3|a|NULL|NULL")
	s.Expect("SELECT name FROM syncgate.list_tables() WHERE ready", "notes", "memos")
	s.expectNewDeviceInSync()
}

func TestAnUnrelatedTableMayTakeTheFormerNameOfASyncedOne(t *testing.T) {
	t.Parallel()
	const alike = "CREATE TABLE notes (LIKE memos INCLUDING ALL);"
	for name, script := range map[string]string{
		"with other columns": "UPDATE syncgate.tables SET moved_at = now() - interval '2 hours'; CREATE TABLE notes (id text PRIMARY KEY, colour text)",
		"much later":         "UPDATE syncgate.tables SET moved_at = now() - interval '8 days';" + alike,
		"if it is disabled":  alike + "SELECT syncgate.cloudsync_cleanup('notes')",
	} {
		t.Run(name, func(t *testing.T) {
			s := notesScene(t)
			s.Exec("ALTER TABLE notes RENAME TO memos")
			s.sync()
			s.Exec(script + "; DELETE FROM memos WHERE id = 'n2'")
			s.sync()
			s.expectOnDevices("notes", "n1|a|one|1")
		})
	}
}

func TestAccessFollowsADeclaredTableThatWasSwapped(t *testing.T) {
	s := newScene(t, notesScript+`INSERT INTO notes VALUES ('his', 'b', '', 0); CREATE TABLE guests AS SELECT 'a' AS guest;
		CREATE FUNCTION is_guest() RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER AS 'SELECT auth.user_id() IN (TABLE public.guests)';
		CREATE POLICY guest ON notes FOR SELECT USING (is_guest())`, "notes")
	s.Exec("SELECT syncgate.declare_dependencies('notes', '{guests}')")
	for _, swap := range []string{"ALTER TABLE guests RENAME TO old; CREATE TABLE guests AS TABLE old", "DROP TABLE old; INSERT INTO guests VALUES ('a')"} {
		s.Exec(swap)
		testkit.Settle(s.phone)
		s.Exec("DELETE FROM guests")
		testkit.Settle(s.phone)
		s.phone.Expect("notes", "n1|a|one|1", "n2|a|two|2")
	}
}

func TestChangesFromASubscriptionReachDevices(t *testing.T) {
	t.Parallel()
	cluster := testkit.NewClusterWith(t, map[string]string{"wal_level": "logical"})
	source, db := cluster.NewDatabase(t), cluster.NewDatabase(t)
	source.Exec(notesScript + "CREATE PUBLICATION p FOR TABLE notes")
	source.Login(testkit.Superuser).Exec("SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
	db.Exec(notesScript + "DELETE FROM notes")
	db.Enable("notes")
	phone := db.Serve().Model(alice, testkit.OverConnect)
	phone.Sync()
	superuser := db.Login(testkit.Superuser)
	superuser.Exec(fmt.Sprintf("CREATE SUBSCRIPTION s CONNECTION '%s' PUBLICATION p WITH (create_slot = false)", source.URL(testkit.Superuser)))
	for _, sql := range []string{"", unseenWrites, "UPDATE notes SET id = 'moved' WHERE id = 'n1'", "TRUNCATE notes; INSERT INTO notes VALUES ('n3', 'a', '', 0)"} {
		source.Exec(sql)
		testkit.Eventually(t, "the subscriber has caught up", func() bool {
			return fmt.Sprint(db.Query("TABLE notes").Lines()) == fmt.Sprint(source.Query("TABLE notes").Lines())
		})
		testkit.Settle(phone)
	}
	// Each write was captured as it came, so nothing had to be sent again.
	db.Expect("SELECT generation FROM syncgate.tables", "0")
}
