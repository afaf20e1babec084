package types

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/tables"
)

func TestUnusualNamesSync(t *testing.T) {
	t.Parallel()
	names := []struct{ relation, table, column string }{
		{`"Todo"`, "Todo", "isDone"}, {`"order"`, "order", "select"}, {`"Größe"`, "Größe", "Ünï 名前"},
		{`"My App".lists`, "lists", "first name"}, {`"odd one"`, "odd one", "100%s $1"},
	}
	schema := `CREATE SCHEMA "My App"; GRANT USAGE ON SCHEMA "My App" TO authenticated;`
	var relations []string
	for _, n := range names {
		schema += "CREATE TABLE " + n.relation + ` ("Key" text PRIMARY KEY, "` + n.column + `" boolean);`
		relations = append(relations, n.relation)
	}
	g := serve(t, schema, relations...)
	stock, model := g.StockClient(user), g.Model(user, testkit.OverConnect)
	for _, n := range names {
		stock.Put(n.table, "stock", testkit.Cells{n.column: 1})
		model.Put(n.table, "model", testkit.Cells{n.column: 0})
		g.DB.Exec("INSERT INTO " + n.relation + " VALUES ('sql', true)")
	}
	testkit.Settle(stock, model)
	for _, n := range names {
		stock.Expect(n.table, "stock|1", "model|0", "sql|1")
	}
}

func TestEnableRefusesOrWarnsWithTheCause(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec("CREATE TABLE taken (id text PRIMARY KEY); CREATE SCHEMA other")
	db.Enable("taken")
	enable := func(table, columns string) (string, error) {
		db.Exec("CREATE TABLE " + table + " " + columns)
		warnings, err := tables.Enable(t.Context(), db.Conn(), "auto", table, func(_, _ int64) {})
		return strings.Join(warnings, "\n"), err
	}
	for _, c := range []struct{ table, columns, cause string }{
		{"keyless", "(id text)", "primary key"},
		{"deferred", "(id text PRIMARY KEY DEFERRABLE)", "deferrable"},
		{`"Taken"`, "(id text PRIMARY KEY)", "could not tell"},
		{"other.taken", "(id text PRIMARY KEY)", "could not tell"},
		{"twins", `(id text PRIMARY KEY, body text, "Body" text)`, `body and "body" apart`},
		{"sqlite_things", "(id text PRIMARY KEY)", "name"},
		{"marker", `(id text PRIMARY KEY, "__[RIP]__" text)`, "name"},
	} {
		if _, err := enable(c.table, c.columns); err == nil || !strings.Contains(strings.ToLower(err.Error()), c.cause) {
			t.Errorf("enabling %s %s gave %v, want %q", c.table, c.columns, err, c.cause)
		}
	}
	for _, c := range []struct {
		table, columns string
		collides       bool
	}{
		{"serials", "(id serial PRIMARY KEY)", true},
		{"identities", "(id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY)", true},
		{"counted", "(team text, n serial, PRIMARY KEY (team, n))", true},
		{"uuids", "(id uuid PRIMARY KEY)", false},
		{"details", "(id integer PRIMARY KEY REFERENCES serials)", false},
	} {
		if warnings, err := enable(c.table, c.columns); err != nil || strings.Contains(warnings, "offline") != c.collides {
			t.Errorf("enabling %s %s gave %v and the warnings %q", c.table, c.columns, err, warnings)
		}
	}
}
