package types

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// spellings has, for each kind of key, two that PostgreSQL takes for one, and which of them it stores after a change.
var spellings = []struct{ table, keyType, from, to, stored string }{
	{"words", "citext", "rome", "Rome", "Rome"},
	{"decimals", "numeric", "1.0", "1.00", "1.00"},
	{"spans", "interval", "P1D", "PT24H", "24:00:00"},
	{"documents", "jsonb", "[1.0]", "[1.00]", "[1.00]"},
	{"uuids", "uuid", strings.ToLower(upperUUID), upperUUID, strings.ToLower(upperUUID)},
	{"padded", "char(4)", "ab", "ab ", "ab"},
	{"days", "date", "2026-05-11", "2026-05-11T00:00:00Z", "2026-05-11"},
}

// serveSpellings gives each kind a table with one row, and a child of that row which a delete would take along.
func serveSpellings(t *testing.T) *testkit.Gateway {
	t.Parallel()
	schema := "CREATE EXTENSION citext;"
	var tables []string
	for _, s := range spellings {
		tables = append(tables, s.table)
		schema += fmt.Sprintf(`
			CREATE TABLE %[1]s (id %[2]s PRIMARY KEY, body text CHECK (body <> 'bad'), other text DEFAULT 'default');
			CREATE TABLE %[1]s_child (parent %[2]s REFERENCES %[1]s ON DELETE CASCADE);
			INSERT INTO %[1]s VALUES ('%[3]s', 'kept', 'kept'); INSERT INTO %[1]s_child VALUES ('%[3]s');`, s.table, s.keyType, s.from)
	}
	g := serve(t, schema, tables...)
	g.DB.Exec("SET DateStyle = ISO; SET IntervalStyle = postgres")
	return g
}

func TestChangingTheSpellingOfAKeyKeepsTheRowAndItsChildren(t *testing.T) {
	g := serveSpellings(t)
	stock, peer := g.StockClient(user), g.Model(user, testkit.OverConnect)
	syncAll(stock, peer)
	respell := func(set string) {
		for _, s := range spellings {
			stock.Exec("UPDATE "+s.table+" SET "+set, s.to)
		}
		syncAll(stock, peer)
	}
	// While the new row is refused, the old one must not be deleted.
	respell("id = ?, body = 'bad'")
	for _, s := range spellings {
		g.DB.Expect("SELECT body FROM "+s.table, "kept")
	}
	respell("body = 'mended' WHERE id = ?")
	for _, s := range spellings {
		g.DB.Expect("SELECT id::text, body, other FROM "+s.table+", "+s.table+"_child", s.stored+"|mended|kept")
		if rows := stock.Exec("SELECT body FROM " + s.table).Lines(); fmt.Sprint(rows) != "[mended]" {
			t.Errorf("%s on the device has %q", s.table, rows)
		}
		expectIdentical(t, s.table, stock, peer)
	}
	g.DB.Expect("SELECT reason FROM syncgate.rejections")

	peer.Delete("words", "Rome")
	peer.Put("words", "rome", testkit.Cells{"body": "mended", "other": "back"})
	g.DB.Exec("UPDATE words SET body = 'meanwhile'")
	repeat := peer.CopyPush()
	repeat()
	syncAll(peer, stock)
	repeat()
	syncAll(peer, stock)
	stock.Expect("words", "rome|meanwhile|back")
	peer.Expect("words", "rome|meanwhile|back")
}

func TestChangeOfSpellingThatIsSentAgainWithoutSomeCellsConverges(t *testing.T) {
	g := serveSpellings(t)
	phone := g.Model(user, testkit.OverConnect)
	phone.Sync()
	// The second delete is at a length that will outrank the row which SQL makes below.
	phone.Delete("words", "rome")
	phone.Put("words", "rome", nil)
	phone.Delete("words", "rome")
	phone.Put("words", "Rome", testkit.Cells{"body": "mine", "other": "mine"})
	g.DB.Exec("UPDATE words SET body = 'unseen'")
	phone.Sync()
	g.DB.Exec("DELETE FROM words; INSERT INTO words VALUES ('rome', 'anew', 'anew')")
	// The body is no longer the phone's own, so it is not sent again.
	phone.Rewind(0)
	syncAll(phone)
	phone.Expect("words", g.DB.Query("TABLE words").Lines()...)
}

func TestChangesWithoutClocksToTwoSpellingsCountInTheirOrder(t *testing.T) {
	g := serveSpellings(t)
	peer := g.Model(user, testkit.OverConnect)
	push := func(changes ...*syncgatev1.Change) {
		t.Helper()
		_, err := g.Client(user).Push(t.Context(), connect.NewRequest(&syncgatev1.PushRequest{SiteId: make([]byte, 16), Changes: changes}))
		testkit.Check(t, err)
		peer.Sync()
	}
	body := func(text string) testkit.Cells { return testkit.Cells{"body": text} }
	for _, s := range spellings {
		push(testkit.Write(s.table, s.to, body("first")), testkit.Write(s.table, s.from, body("second")), testkit.Delete(s.table, "\x00"))
		g.DB.Expect("SELECT body FROM "+s.table, "second")
		push(testkit.Write(s.table, s.from, body("second")), testkit.Write(s.table, s.to, body("third")))
		g.DB.Expect("SELECT body FROM "+s.table, "third")
		push(testkit.Delete(s.table, s.from), testkit.Write(s.table, s.to, body("anew")))
		g.DB.Expect("SELECT id::text, body, other FROM "+s.table+", "+s.table+"_child", s.stored+"|anew|default")
		if rows := peer.Rows(s.table); len(rows) != 1 || rows[0][1].Data() != "anew" {
			t.Errorf("%s on the device has %q", s.table, rows.Lines())
		}
		push(testkit.Write(s.table, s.to, body("last")), testkit.Delete(s.table, s.from))
		g.DB.Expect("SELECT body FROM " + s.table)
		peer.Expect(s.table)
	}
}

// noise returns bytes that do not compress.
func noise(size int) (data []byte) {
	for n := 0; len(data) < size; n++ {
		sum := sha256.Sum256(fmt.Append(nil, n))
		data = append(data, sum[:]...)
	}
	return data[:size]
}

func TestKeyMayBeAsLongAsItsOwnIndexAllows(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(`CREATE TABLE blobs (id bytea PRIMARY KEY, body text, above bytea REFERENCES blobs);
		CREATE TABLE words (id text PRIMARY KEY, body text); GRANT ALL ON blobs, words TO authenticated`)
	db.Enable("blobs", "words")
	g := db.Serve()
	stock, peer := g.StockClient(user), g.Model(user, testkit.OverConnect)
	first, second := append(noise(2000), 1), append(noise(2000), 2)
	g.DB.Exec("INSERT INTO blobs VALUES ($1, 'first', NULL), ($2, 'second', $1)", first, second)
	testkit.Settle(stock, peer)
	stock.Put("blobs", first, testkit.Cells{"body": "edited"})
	peer.Delete("blobs", second)
	testkit.Settle(stock, peer)
	g.DB.Expect("SELECT body FROM blobs", "edited")

	// No index takes this one, and it blocks nothing. The next is taken because it compresses.
	tooLong, repetitive := fmt.Sprintf("%x", noise(2500)), strings.Repeat(`\`, 5000)
	for _, key := range []string{tooLong, repetitive} {
		stock.Put("words", key, nil)
		stock.Delete("words", key)
	}
	stock.Put("words", tooLong+"!", nil)
	stock.Put("words", "short", nil)
	stock.Sync()
	g.DB.Expect("SELECT reason FROM syncgate.rejections", "invalid_value")
	stock.Delete("words", tooLong+"!")
	g.DB.Exec("INSERT INTO words VALUES ($1)", repetitive)
	testkit.Settle(stock, peer)
	g.DB.Expect("SELECT length(id) FROM words", "5", "5000")
}
