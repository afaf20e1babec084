package behaviour

import (
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// onEachLookup runs a test on notes for each way in which the engine finds a row by its key.
func onEachLookup(t *testing.T, test func(t *testing.T, script string)) {
	t.Parallel()
	const someColumns = ";REVOKE SELECT ON notes FROM authenticated; GRANT SELECT (id, owner, body) ON notes TO authenticated"
	for name, script := range map[string]string{
		"index":                "",
		"place":                citextKeys("notes"),
		"scan":                 citextKeys("notes") + forceRowSecurity("notes"),
		"index, column grants": someColumns,
		"scan, column grants":  citextKeys("notes") + someColumns,
	} {
		t.Run(name, func(t *testing.T) { test(t, script) })
	}
}

func TestNoLookupFindsAHiddenRow(t *testing.T) {
	onEachLookup(t, func(t *testing.T, script string) {
		db, g := builtin.serveNotes(t, bobsNotes, script)
		phone := g.Model(alice, testkit.OverConnect)
		reply := newCaller(t, g, alice).push(testkit.Write("notes", "n1", note("a", "mine")), testkit.Delete("notes", "n2"))
		expectPush(t, reply, 0, 0, "notes 'n1' DENIED", "notes 'n2' DENIED")
		phone.Sync()
		db.Exec("UPDATE notes SET body = upper(body)")
		phone.Sync()
		expectNothing(t, "another user's rows", phone.Received)
		db.Expect("TABLE notes", "n1|b|ONE", "n2|b|TWO", "n3|b|THREE")
	})
}

func TestPushThatWaitedForARowMergesWithWhatWasCommitted(t *testing.T) {
	onEachLookup(t, func(t *testing.T, script string) {
		db, g := builtin.serveNotes(t, manyNotes("a", 3), script)
		slow := db.Begin()
		slow.Exec("UPDATE notes SET body = 'one'; UPDATE notes SET body = 'two'")
		// SQL takes each body to version 3.
		wait := newCaller(t, g, alice).pushLater(
			testkit.WriteAt("notes", "a1", cells{"body": "zero"}, 1, 2), testkit.WriteAt("notes", "a2", cells{"body": "four"}, 1, 4), testkit.Delete("notes", "a3"))
		db.AwaitLockWaits(1)
		slow.Exec("COMMIT")
		wait()
		db.Expect("TABLE notes", "a1|a|two", "a2|a|four")
		db.Expect("SELECT count(*) FROM syncgate.rejections", "0")
	})
}

func TestRowThatATriggerHasMovedIsStillWritten(t *testing.T) {
	onEachLookup(t, func(t *testing.T, script string) {
		// A sequence counts the tries too, since a rollback does not undo it.
		db, g := builtin.serveNotes(t, manyNotes("a", 2), script, `
			CREATE SEQUENCE statements; GRANT USAGE ON statements TO authenticated;
			CREATE FUNCTION touch_all() RETURNS trigger LANGUAGE plpgsql AS $$
				BEGIN PERFORM nextval('statements'); UPDATE notes SET owner = owner; RETURN NULL; END $$;
			CREATE TRIGGER touch_all AFTER INSERT OR UPDATE OF body ON notes EXECUTE FUNCTION touch_all()`)
		reply := newCaller(t, g, alice).push(testkit.Write("notes", "a0", note("a", "new")), testkit.Write("notes", "a1", cells{"body": "edited"}))
		expectPush(t, reply, 2, 0)
		db.Expect("SELECT id, body FROM notes WHERE id <> 'a2'", "a0|new", "a1|edited")
		db.Expect("SELECT last_value FROM statements", "2")
	})
}

func TestUnusualKeysSync(t *testing.T) {
	t.Parallel()
	const inClosedSchema = `CREATE SCHEMA closed; CREATE COLLATION closed.bytes FROM "C"; CREATE DOMAIN closed.name AS text;`
	for name, script := range map[string]string{
		"a domain over an enum": `CREATE TYPE slot AS ENUM ('first', 'second'); CREATE DOMAIN some_slot AS slot;
			ALTER TABLE notes ALTER id TYPE some_slot USING id::slot`,
		"a collation in a schema that is closed to the role": inClosedSchema + "ALTER TABLE notes ALTER id TYPE text COLLATE closed.bytes",
		"a domain in such a schema":                          inClosedSchema + "ALTER TABLE notes ALTER id TYPE closed.name",
		"an index that a partition still lacks": `DROP TABLE notes;
			CREATE TABLE notes (id text NOT NULL, owner text, body text) PARTITION BY LIST (id);
			CREATE TABLE rest PARTITION OF notes DEFAULT;
			ALTER TABLE ONLY notes ADD PRIMARY KEY (id);
			ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
			CREATE POLICY own ON notes USING (owner = auth.user_id());
			GRANT ALL ON notes TO authenticated`,
	} {
		t.Run(name, func(t *testing.T) { expectNotesSync(t, script) })
	}
}

func expectNotesSync(t *testing.T, script string) {
	db, g := builtin.serveNotes(t, script)
	phone, laptop := g.Model(alice, testkit.OverConnect), g.Model(alice, testkit.OverGRPC)
	phone.Put("notes", "first", note("a", "one"))
	phone.Put("notes", "second", note("a", "two"))
	testkit.Settle(phone, laptop)
	laptop.Put("notes", "first", cells{"body": "edited"})
	laptop.Delete("notes", "second")
	testkit.Settle(laptop, phone)
	db.Expect("TABLE notes", "first|a|edited")
}

func TestTriggersGetThePlannersSettingsBack(t *testing.T) {
	db, g := builtin.serveNotes(t, `
		CREATE FUNCTION list_changed() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN
				NEW.body := ARRAY(SELECT name FROM pg_settings WHERE name LIKE 'enable%' AND setting <> reset_val);
				RETURN NEW;
			END $$;
		CREATE TRIGGER list_changed BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION list_changed()`)
	expectPush(t, newCaller(t, g, alice).push(testkit.Write("notes", "n1", note("a", ""))), 1, 0)
	db.Expect("SELECT body FROM notes", "{}")
}

func TestWriteSparesTheRowAtTheSamePlaceInAnotherPartition(t *testing.T) {
	t.Parallel()
	// Every partition numbers its places from the start, so 1 and 101 have one ctid, as have 2 and 102.
	for _, keyType := range []string{"integer", "numeric"} {
		for name, push := range map[string]struct {
			changes []*syncgatev1.Change
			want    []string
		}{
			"one edit":    {[]*syncgatev1.Change{testkit.WriteAt("items", 1, cells{"body": "new"}, 1, 2)}, []string{"1|new", "2|old"}},
			"one delete":  {[]*syncgatev1.Change{testkit.Delete("items", 1)}, []string{"2|old"}},
			"two changes": {[]*syncgatev1.Change{testkit.WriteAt("items", 1, cells{"body": "new"}, 1, 2), testkit.Delete("items", 2)}, []string{"1|new"}},
		} {
			t.Run(keyType+", "+name, func(t *testing.T) {
				db, g := builtin.serveNotes(t, `
					CREATE TABLE items (id `+keyType+` PRIMARY KEY, owner text, body text) PARTITION BY RANGE (id);
					CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (100);
					CREATE TABLE high PARTITION OF items DEFAULT;
					INSERT INTO items SELECT unnest('{1,2,101,102}'::int[]), 'a', 'old';
					ALTER TABLE items ENABLE ROW LEVEL SECURITY;
					CREATE POLICY own ON items USING (owner = auth.user_id());
					GRANT ALL ON items TO authenticated`)
				db.Enable("items")
				expectPush(t, newCaller(t, g, alice).push(push.changes...), int64(len(push.changes)), 0)
				db.Expect("SELECT id, body FROM low", push.want...)
				db.Expect("SELECT id, body FROM high", "101|old", "102|old")
			})
		}
	}
}
