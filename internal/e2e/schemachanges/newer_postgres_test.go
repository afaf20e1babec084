package schemachanges

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/tables"
)

// These tests are of what PostgreSQL has gained since 15.

func TestVirtualColumnFollowsItsInputsAndItsExpression(t *testing.T) {
	testkit.NewDatabase(t).RequireMajor(18)
	const columns = `CREATE TABLE orders (id text PRIMARY KEY, owner text, price integer, count integer,
		total integer GENERATED ALWAYS AS (price * count) VIRTUAL, version integer GENERATED ALWAYS AS (least(tableoid::bigint, 1)) VIRTUAL)`
	for name, table := range map[string]string{
		"plain":       columns,
		"partitioned": columns + " PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF orders DEFAULT",
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, table+"; INSERT INTO orders VALUES ('o1', 'a', 2, 3)"+private("orders"), "orders")
			s.expectEverywhere("orders", "o1|a|2|3|6|1")
			s.Exec("UPDATE orders SET count = 4")
			s.expectEverywhere("orders", "o1|a|2|4|8|1")

			s.phone.Put("orders", "o1", cells{"price": 5, "total": 999})
			s.phone.Put("orders", "o2", cells{"owner": "a", "price": 1, "count": 7})
			s.expectEverywhere("orders", "o1|a|5|4|20|1", "o2|a|1|7|7|1")

			s.Exec("ALTER TABLE orders ALTER total SET EXPRESSION AS (price + 100)")
			s.expectEverywhere("orders", "o1|a|5|4|105|1", "o2|a|1|7|101|1")
			s.Exec("UPDATE orders SET price = 6 WHERE id = 'o1'")
			s.Exec("ALTER TABLE orders DROP version")
			s.phone.Upgrade()
			s.laptop.Upgrade()
			s.Exec("DELETE FROM orders WHERE id = 'o2'")
			s.expectEverywhere("orders", "o1|a|6|4|106")
			expectRejections(s.Database)
		})
	}
}

func TestRowWhoseVirtualColumnCannotBeComputedIsRefused(t *testing.T) {
	testkit.NewDatabase(t).RequireMajor(18)
	const columns = `CREATE TABLE bills (id text PRIMARY KEY, owner text, people integer,
		share integer GENERATED ALWAYS AS (60 / people) VIRTUAL, label varchar(4) GENERATED ALWAYS AS (id || '!') VIRTUAL)`
	for name, table := range map[string]string{
		"plain":       columns,
		"partitioned": columns + " PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF bills DEFAULT",
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, table+"; INSERT INTO bills VALUES ('b1', 'a', 2)"+private("bills"), "bills")
			s.phone.Put("bills", "b1", cells{"people": 0})
			s.phone.Put("bills", "b2", cells{"owner": "a", "people": 3})
			s.phone.Put("bills", "too long", cells{"owner": "a", "people": 4})
			s.sync()
			s.laptop.Expect("bills", "b1|a|2|30|b1!", "b2|a|3|20|b2!")
			expectRejections(s.Database, "bills|invalid_value|1", "bills|invalid_value|1")
		})
	}
}

func TestStoredColumnFollowsItsExpression(t *testing.T) {
	testkit.NewDatabase(t).RequireMajor(17)
	s := newScene(t, notesScript+"ALTER TABLE notes ADD score integer GENERATED ALWAYS AS (stars * 2) STORED", "notes")
	s.Exec("ALTER TABLE notes ALTER score SET EXPRESSION AS (stars * 10)")
	s.expectEverywhere("notes", "n1|a|one|1|10", "n2|a|two|2|20")
}

func TestKeyWithoutOverlapsIsRefusedAndItsAdviceWorks(t *testing.T) {
	db := testkit.NewDatabase(t)
	db.RequireMajor(18)
	db.Exec("CREATE TABLE bookings (room int4range, during daterange, PRIMARY KEY (room, during WITHOUT OVERLAPS))")
	_, err := tables.Enable(t.Context(), db.Conn(), "auto", "bookings", func(_, _ int64) {})
	if err == nil || !strings.Contains(err.Error(), "bookings cannot sync: its primary key is WITHOUT OVERLAPS") {
		t.Fatalf("got the error %v, want one that names the table and its key", err)
	}

	s := newScene(t, `
		CREATE TABLE bookings (id text PRIMARY KEY, owner text, room int4range, during daterange, UNIQUE (room, during WITHOUT OVERLAPS));
		CREATE TABLE visits (id text PRIMARY KEY, owner text, room int4range, during daterange,
			FOREIGN KEY (room, PERIOD during) REFERENCES bookings (room, PERIOD during))`+private("bookings")+private("visits"), "visits", "bookings")
	during := func(days string) cells { return cells{"owner": "a", "room": "[1,2)", "during": days} }
	s.phone.Put("visits", "v1", during("[2026-01-02,2026-01-03)"))
	s.phone.Put("bookings", "b1", during("[2026-01-01,2026-01-10)"))
	s.expectEverywhere("visits", "v1|a|[1,2)|[2026-01-02,2026-01-03)")
	s.laptop.Put("bookings", "b2", during("[2026-01-05,2026-01-20)"))
	s.sync()
	s.Expect("TABLE bookings", "b1|a|[1,2)|[2026-01-01,2026-01-10)")
	expectRejections(s.Database, "bookings|constraint|1")
}

func TestTransactionTimeoutStopsNeitherEnablingNorReconciling(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.RequireMajor(17)
	// Each clock that is written records the timeout that it was written under.
	db.Exec(notesScript + `
		CREATE TABLE timeouts (setting text);
		CREATE FUNCTION note_timeout() RETURNS trigger LANGUAGE plpgsql AS $$
			BEGIN INSERT INTO public.timeouts VALUES (current_setting('transaction_timeout')); RETURN NULL; END $$;
		CREATE TRIGGER note_timeout AFTER INSERT OR UPDATE ON syncgate.clocks FOR EACH ROW EXECUTE FUNCTION note_timeout();
		ALTER DATABASE ` + db.Name + " SET transaction_timeout = '1h'")
	db.Close()
	db.Enable("notes")
	db.Expect("TABLE timeouts", "0", "0")

	db.Exec("TRUNCATE timeouts; ALTER TABLE notes ALTER id TYPE text USING id || '!'")
	testkit.Settle(db.Serve().Model(alice, testkit.OverConnect))
	db.Expect("TABLE timeouts", "0", "0", "0", "0")
}

func TestPullThatWaitsForARepackOfTheClocksMissesNothing(t *testing.T) {
	testkit.NewDatabase(t).RequireMajor(19)
	// REPACK (CONCURRENTLY) waits for every transaction of its cluster.
	db := testkit.NewCluster(t).NewDatabase(t)
	db.Exec(notesScript)
	db.Enable("notes")
	phone := db.Serve().Model(alice, testkit.OverConnect)
	phone.Sync()
	db.Exec("UPDATE notes SET body = 'edited'")

	reader := db.Begin()
	reader.Exec("LOCK syncgate.clocks IN ACCESS SHARE MODE")
	done, superuser := make(chan error, 2), db.Login(testkit.Superuser)
	go func() { done <- superuser.TryExec("REPACK (CONCURRENTLY) syncgate.clocks") }()
	db.AwaitLockWaits(1)
	go func() {
		_, err := phone.TryPullPage()
		done <- err
	}()
	db.AwaitLockWaits(2)
	reader.Exec("COMMIT")
	testkit.Check(t, <-done)
	testkit.Check(t, <-done)
	phone.Expect("notes", "n1|a|edited|1", "n2|a|edited|2")
}
