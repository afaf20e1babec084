package types

import (
	"fmt"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const upperUUID = "550E8400-E29B-41D4-A716-446655440000"

func TestEachKindOfKeyNamesOneRowEverywhere(t *testing.T) {
	t.Parallel()
	kinds := []struct {
		table, columns string
		key            any
	}{
		{"words", "id text PRIMARY KEY", `a "b", {é}\`},
		{"blank", "id text PRIMARY KEY", ""},
		{"upper_uuid", "id uuid PRIMARY KEY", upperUUID},
		{"lower_uuid", "id uuid PRIMARY KEY", strings.ToLower(upperUUID)},
		{"numbers", "id bigint PRIMARY KEY", -3458764526536546760},
		{"identities", "id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY", 70},
		{"blobs", "id bytea PRIMARY KEY", []byte{0, 255, '\\'}},
		{"instants", "id timestamptz PRIMARY KEY", "2026-05-11 12:26:37"},
		{"decimals", "id numeric(6,2) PRIMARY KEY", "1.5"},
		{"padded", "id char(4) PRIMARY KEY", "ab"},
		{"composite", "a uuid, b date, c mood, d boolean, PRIMARY KEY (a, b, c, d)", testkit.Key{upperUUID, "2026-01-02", "so so", 1}},
		{"reversed", "a text, b integer, PRIMARY KEY (b, a)", testkit.Key{"NULL", 2}},
	}
	var schema string
	var tables []string
	for _, k := range kinds {
		schema, tables = schema+fmt.Sprintf("CREATE TABLE %s (%s, body text);", k.table, k.columns), append(tables, k.table)
	}
	g := serve(t, schema, tables...)
	stock, model := g.StockClient(user), g.Model(user, testkit.OverConnect)
	step := func(name string, write func(table string, key any), want ...string) {
		for _, k := range kinds {
			write(k.table, k.key)
		}
		mustPush(t, model)
		syncAll(stock, model)
		for _, table := range tables {
			stored, held := g.DB.Query("SELECT body FROM "+table).Lines(), stock.Exec("SELECT body FROM "+table).Lines()
			if fmt.Sprint(stored) != fmt.Sprint(want) || fmt.Sprint(held) != fmt.Sprint(want) {
				t.Errorf("%s after %s: PostgreSQL has %q and the device %q, want %q", table, name, stored, held, want)
			}
			expectIdentical(t, table, stock, model)
		}
	}
	step("an insert", func(table string, key any) { stock.Put(table, key, testkit.Cells{"body": "new"}) }, "new")
	step("SQL", func(table string, _ any) { g.DB.Exec("UPDATE " + table + " SET body = 'sql'") }, "sql")
	step("a peer's edit", func(table string, key any) { model.Put(table, key, testkit.Cells{"body": "peer"}) }, "peer")
	step("a delete", stock.Delete)
	step("a second insert", func(table string, key any) { model.Put(table, key, testkit.Cells{"body": "again"}) }, "again")
	step("a delete in SQL", func(table string, _ any) { g.DB.Exec("DELETE FROM " + table) })
}

func TestKeysChangeAndStandAlone(t *testing.T) {
	t.Parallel()
	g := serve(t, `CREATE TABLE items (id text PRIMARY KEY, body text);
		CREATE TABLE tags (item text, tag text, PRIMARY KEY (item, tag))`, "items", "tags")
	stock, model := g.StockClient(user), g.Model(user, testkit.OverConnect)
	stock.Exec("INSERT INTO items VALUES ('a', 'kept'); INSERT INTO tags VALUES ('a', 'x,y'), ('a,x', 'y')")
	testkit.Settle(stock, model)
	stock.Exec("UPDATE items SET id = 'b'; UPDATE tags SET item = 'b' WHERE item = 'a'")
	testkit.Settle(stock, model)
	model.Expect("items", "b|kept")
	model.Expect("tags", "b|x,y", "a,x|y")
	g.DB.Exec("UPDATE items SET id = 'a'; UPDATE tags SET tag = 'z'")
	testkit.Settle(stock, model)
	stock.Expect("items", "a|kept")
	stock.Expect("tags", "b|z", "a,x|z")
}

func TestTwoSpellingsOfAKeyEndAsOneRow(t *testing.T) {
	t.Parallel()
	g := serve(t, "CREATE TABLE items (id uuid PRIMARY KEY, body text)", "items")
	first, second := g.Model(user, testkit.OverConnect), g.Model(user, testkit.OverConnect)
	first.Put("items", upperUUID, testkit.Cells{"body": "same"})
	second.Put("items", strings.ToLower(upperUUID), testkit.Cells{"body": "same"})
	syncAll(first, second)
	g.DB.Exec("UPDATE items SET body = 'sql'")
	syncAll(first, second)
	g.DB.Expect("SELECT body FROM items", "sql")
	first.Expect("items", upperUUID+"|sql")
	expectIdentical(t, "items", first, second)
}

func TestAKeyThatPostgreSQLRoundsGoesBackToItsWriter(t *testing.T) {
	t.Parallel()
	g := serve(t, "CREATE TABLE prices (id numeric(6,2) PRIMARY KEY, body text)", "prices")
	phone, peer := g.Model(user, testkit.OverConnect), g.Model(user, testkit.OverConnect)
	phone.Put("prices", "1.005", testkit.Cells{"body": "rounded"})
	testkit.Settle(phone, peer)
	phone.Expect("prices", "1.01|rounded")
}
