package cost

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// In each table the caller has ownRows, numbered from 1, and other users have otherRows, one each.
const (
	ownRows   = 400
	otherRows = 8000
	firstFree = ownRows + otherRows + 1
)

var caller = testkit.NewUser("caller")

// keyPart is a column of a key: its type, and SQL for its value in the row numbered n.
type keyPart struct{ typeName, value string }

type keyKind struct {
	name  string
	parts []keyPart
	// needs creates the types, and partitioning follows CREATE TABLE.
	needs, partitioning string
	// childType, if set, is the type of the foreign key's one column.
	childType string
	needsICU  bool
}

func (k keyKind) list(format string) string {
	var items []string
	for i, part := range k.parts {
		items = append(items, strings.NewReplacer("$n", fmt.Sprint(i+1), "$type", part.typeName, "$value", "("+part.value+")").Replace(format))
	}
	return strings.Join(items, ", ")
}

// schema has lists, and items that each belong to the list with the same key.
func (k keyKind) schema() string {
	reference := k.list("list$n $type")
	if k.childType != "" {
		reference = "list1 " + k.childType
	}
	script := fmt.Sprintf(`%s;
		CREATE TABLE lists (%s, owner text, body text CHECK (body <> 'bad'), PRIMARY KEY (%s)) %s;
		CREATE TABLE items (%[2]s, owner text, body text, %[5]s, PRIMARY KEY (%[3]s), FOREIGN KEY (%[6]s) REFERENCES lists) %[4]s;
		CREATE INDEX ON items (%[6]s);`, k.needs, k.list("key$n $type"), k.list("key$n"), k.partitioning, reference, k.list("list$n"))
	for _, table := range []string{"lists", "items"} {
		script += strings.ReplaceAll(`
			CREATE INDEX ON $table (owner);
			ALTER TABLE $table ENABLE ROW LEVEL SECURITY;
			CREATE POLICY own ON $table TO authenticated USING (owner = auth.user_id());
			CREATE POLICY setup ON $table TO app_owner USING (true);
			GRANT SELECT, INSERT, UPDATE, DELETE ON $table TO authenticated;`, "$table", table)
		for i := 0; k.partitioning != "" && i < 3; i++ {
			script += fmt.Sprintf("CREATE TABLE %s%d PARTITION OF %[1]s FOR VALUES WITH (MODULUS 3, REMAINDER %[2]d);", table, i)
		}
	}
	if len(k.parts) > 1 {
		// An index on part of the key competes with the whole key's. On lists, PostgreSQL's own foreign key check would fall for it.
		script += "CREATE INDEX ON items (key1);"
	}
	return script
}

// scene is a gateway with one connection, whose plans therefore last, and one of the caller's devices.
type scene struct {
	*testkit.Database
	t       *testing.T
	kind    keyKind
	gateway *testkit.Gateway
	phone   *testkit.Model
	reads   testkit.ReadCounter
	// A request may read twenty for each row that it syncs, and make this many passes over the caller's rows.
	pullPasses, pushPasses int
	// childPasses is for the search for the children of a parent that comes back.
	childPasses int
	// writesScan says that each UPDATE is a pass too, as it can be for a role that may not read ctid.
	writesScan bool
}

// statistics fills the tables, and leaves the planner with some idea of them.
type statistics struct {
	name    string
	arrange func(*scene)
}

var (
	fresh = statistics{"fresh statistics", func(s *scene) {
		s.addOthers()
		s.addOwn()
		s.Exec("ANALYZE")
	}}
	// Every owner seems to have one row, so the policy's index looks as good as the key's.
	misleading = statistics{"statistics from before the caller's rows", func(s *scene) {
		s.addOthers()
		s.Exec("ANALYZE")
		s.addOwn()
	}}
	missing = statistics{"no statistics", func(s *scene) {
		s.addOthers()
		s.addOwn()
	}}
	outgrown = statistics{"plans from when the tables were tiny", func(s *scene) {
		s.add("'early'", -1, -1)
		s.Exec("VACUUM ANALYZE")
		early := s.gateway.Model(testkit.NewUser("early"), testkit.OverConnect)
		early.Sync()
		for _, table := range []string{"lists", "items"} {
			s.Exec("UPDATE " + table + " SET body = 'sql'")
			early.Put(table, s.keys(early, table)[0], testkit.Cells{"body": "zzz"})
			early.Sync()
		}
		s.addOthers()
		s.addOwn()
	}}
)

// newScene does not make the test parallel. Another test's open transaction would keep dead index entries in the counts.
func newScene(t *testing.T, kind keyKind, stats statistics, scripts ...string) *scene {
	db := testkit.NewDatabase(t)
	if kind.needsICU && len(db.Query("SELECT oid FROM pg_collation WHERE collprovider = 'i' AND collname = 'und-x-icu'").Lines()) == 0 {
		t.Skip("this PostgreSQL was built without ICU")
	}
	db.Exec(kind.schema() + strings.Join(scripts, ";"))
	db.Enable("lists", "items")
	s := &scene{Database: db, t: t, kind: kind, reads: db.CountReads()}
	s.gateway = db.Serve(testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Authenticator) + "&pool_max_conns=1"})
	stats.arrange(s)
	s.phone = s.gateway.Model(caller, testkit.OverConnect)
	return s
}

func (s *scene) addOwn() { s.add("'caller'", 1, ownRows) }

func (s *scene) addOthers() {
	if s.kind.partitioning != "" {
		// Writes to a partitioned table are captured row by row. Enabling it gives all rows their clocks much sooner.
		s.Disable("items")
		s.Disable("lists")
		defer s.Enable("lists", "items")
	}
	s.add("'user' || n", ownRows+1, ownRows+otherRows)
}

// add inserts a list and an item for each number. It uses a new connection, so that PostgreSQL plans its own checks anew.
func (s *scene) add(owner string, first, last int) {
	s.Close()
	s.Exec(fmt.Sprintf(`
		INSERT INTO lists SELECT %[1]s, %[2]s, 'first' FROM generate_series(%[3]d, %[4]d) n;
		INSERT INTO items SELECT %[1]s, %[2]s, 'first', %[1]s FROM generate_series(%[3]d, %[4]d) n`, s.kind.list("$value"), owner, first, last))
}

// row is a condition for the row with a number.
func (s *scene) row(n int) string {
	return fmt.Sprintf("(%s) = (SELECT %s FROM (VALUES (%d)) AS numbers (n))", s.kind.list("key$n"), s.kind.list("$value"), n)
}

func (s *scene) asKeys(rows testkit.Rows) (keys []testkit.Key) {
	for _, row := range rows {
		var key testkit.Key
		for _, v := range row[:len(s.kind.parts)] {
			key = append(key, v)
		}
		keys = append(keys, key)
	}
	return keys
}

func (s *scene) keys(device *testkit.Model, table string) []testkit.Key {
	return s.asKeys(device.Rows(table))
}

// unusedKeys returns keys that no row has had.
func (s *scene) unusedKeys(first, count int) []testkit.Key {
	return s.asKeys(s.Query(fmt.Sprintf("SELECT %s FROM generate_series(%d, %d) n", s.kind.list("$value"), first, first+count-1)))
}

// expectCost checks what some pulls read to sync a number of rows.
func (s *scene) expectCost(what string, rows int, requests func()) {
	s.t.Helper()
	s.expectCostWithin(what, rows, s.pullPasses, requests)
}

func (s *scene) expectCostWithin(what string, rows, passes int, requests func()) {
	s.t.Helper()
	read := s.reads.During(requests)
	s.t.Logf("%s: %.1f for each row", what, float64(read)/float64(rows))
	if limit := int64(20*rows + passes*ownRows); read == 0 || read > limit {
		s.t.Errorf("%s read %d rows and index entries to sync %d rows; the limit is %d", what, read, rows, limit)
	}
}

// expectBodies checks how many of the caller's rows have a body, in PostgreSQL and on the device.
func (s *scene) expectBodies(table, body string, want int) {
	s.t.Helper()
	s.Expect(fmt.Sprintf("SELECT count(*) FROM %s WHERE owner = 'caller' AND body = '%s'", table, body), fmt.Sprint(want))
	held := 0
	for _, row := range s.phone.Rows(table) {
		if row[len(s.kind.parts)+1].Data() == body {
			held++
		}
	}
	if held != want {
		s.t.Fatalf("the device has %d %s with the body %q, want %d", held, table, body, want)
	}
}
