package behaviour

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestWhatTheServerMakesOfAWriteGoesBackToTheWriter(t *testing.T) {
	db, g := serveTables(t, `
		CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN NEW.title := upper(NEW.title); NEW.edits := coalesce(OLD.edits, 0) + 1; RETURN NEW; END $$;
		CREATE TRIGGER tidy BEFORE INSERT OR UPDATE ON items FOR EACH ROW EXECUTE FUNCTION tidy()`,
		"items", "title text, edits int, size int GENERATED ALWAYS AS (length(title)) STORED, serial int GENERATED ALWAYS AS IDENTITY, kind text NOT NULL DEFAULT lower('PLAIN')")
	phone, laptop := g.StockClient(alice), g.Model(alice, testkit.OverGRPC)
	phone.Put("items", "i1", owned("title", "milk"))
	testkit.Settle(phone, laptop)
	phone.Expect("items", "i1|a|MILK|1|4|1|plain")
	laptop.Put("items", "i1", cells{"size": 99})
	testkit.Settle(phone, laptop)

	// The second edit is made before the server's version of the first has arrived, and sorts below it.
	laptop.Put("items", "i1", cells{"title": "tea"})
	laptop.Push()
	laptop.Put("items", "i1", cells{"title": "1 egg"})
	testkit.Settle(phone, laptop)
	db.Expect("SELECT title, edits, size FROM items", "1 EGG|3|5")
}

func TestTriggerMayChangeTheKeyOrRemoveTheRow(t *testing.T) {
	db, g := serveTables(t, `
		CREATE FUNCTION lower_key() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.id := lower(NEW.id); RETURN NEW; END $$;
		CREATE TRIGGER lower_key BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION lower_key();
		CREATE FUNCTION consume() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM items WHERE id = NEW.id; RETURN NULL; END $$;
		CREATE TRIGGER consume AFTER INSERT ON items FOR EACH ROW WHEN (NEW.job = 'now') EXECUTE FUNCTION consume()`,
		"items", "job text")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("items", "LOUD", owned("job", "later"))
	phone.Put("items", "gone", owned("job", "now"))
	testkit.Settle(phone)
	db.Expect("SELECT id FROM items", "loud")
}

func TestColumnPrivilegesHoldInBothDirections(t *testing.T) {
	db, g := serveTables(t, `
		REVOKE ALL ON items FROM authenticated;
		GRANT SELECT (id, owner, title, approved), INSERT (id, owner, title), UPDATE (title) ON items TO authenticated`,
		"items", "title text, approved boolean DEFAULT false, secret text DEFAULT 'hidden'")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("items", "i1", owned("title", "milk"))
	testkit.Settle(phone)
	phone.Expect("items", "i1|a|milk|0")
	db.Exec("UPDATE items SET secret = 'changed'")
	expectNothing(t, "a change to a column that the role may not read", phone.Pull())
	phone.Put("items", "i1", cells{"approved": 1})
	expectPush(t, phone.Push(), 0, 0, "items 'i1' DENIED")
	testkit.Settle(phone)

	db.Exec("GRANT SELECT (secret) ON items TO authenticated")
	phone.Upgrade()
	testkit.Settle(phone)
	phone.Expect("items", "i1|a|milk|0|changed")
}

func TestPartitionedTableSyncsWhicheverPartIsWritten(t *testing.T) {
	db, g := builtin.serveNotes(t, `
		CREATE TABLE events (id text, year int, owner text, PRIMARY KEY (year, id)) PARTITION BY LIST (year);
		CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1);
		CREATE TABLE events_2 (owner text, year int NOT NULL, id text NOT NULL);
		ALTER TABLE events ATTACH PARTITION events_2 FOR VALUES IN (2);
		GRANT ALL ON events TO authenticated;
		INSERT INTO events VALUES ('old', 2, 'a')`)
	db.Enable("events")
	phone := g.Model(alice, testkit.OverConnect)
	phone.Put("events", testkit.Key{"e1", 1}, owned())
	phone.Put("events", testkit.Key{"e2", 2}, owned())
	for _, sql := range []string{"UPDATE events_2 SET owner = 'b'", "UPDATE events SET year = 2 WHERE id = 'e1'", "TRUNCATE events_2"} {
		testkit.Settle(phone)
		db.Exec(sql)
	}
	testkit.Settle(phone)
	phone.Expect("events")
}
