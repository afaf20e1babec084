package types

import (
	"fmt"
	"strings"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// valueTable returns SQL for the table "things", with a column for each case.
func valueTable(count int, sqlType func(i int) string) string {
	columns := "id text PRIMARY KEY"
	for i := range count {
		columns += ", " + columnName(i) + " " + sqlType(i)
	}
	return "CREATE TABLE things (" + columns + ")"
}

func TestBadValuesAreRejectedWithTheirColumnAndCause(t *testing.T) {
	t.Parallel()
	cases := []struct {
		sqlType string
		sent    any
		cause   string
	}{
		{"text", "a\x00b", "NUL"}, {"text", "\xff", "UTF-8"}, {"text", []byte{1}, "blob"},
		{"varchar(3)", "abcdefg", "too long"}, {"char(3)", "abcdefg", "too long"}, {"short", "abcdefg", "too long"},
		{"varchar(3)[]", `["abcdefg"]`, "too long"}, {"short[]", `["abcdefg"]`, "too long"}, {"bit(4)", "101010", "bit(4)"},
		{"smallint", 32768, "16 bits"}, {"integer", 1.5, "whole"}, {"bigint", 1e18, "whole"}, {"boolean", 2, "boolean"},
		{"real", 1e300, "range"}, {"numeric", "1,5", "separators"}, {"numeric(4,2)", 100, "out of range"},
		{"uuid", "abc", "uuid"}, {"mood", "angry", "mood"},
		{"timestamptz", 1778502397, "ambiguous"}, {"timestamptz", "01/02/2026", "ambiguous"}, {"timestamptz", "now", "ISO 8601"},
		{"date", "2026-02-30", "no such date"}, {"date", "2026-05-11 12:00", "time of day"}, {"time", "14:30+02", "zone"},
		{"interval", 90, "ambiguous"}, {"jsonb", "{a:1}", "JSON"}, {"jsonb", `"\u0000"`, "NUL"},
		{"text[]", "{a,b}", "JSON array"}, {"text[]", `["\ud83d"]`, "surrogate"}, {"integer[]", "[[1],[2,3]]", "not valid"},
	}
	g := serve(t, valueTable(len(cases), func(i int) string { return cases[i].sqlType })+"; ALTER TABLE things ADD amount positive", "things")
	phone := g.Model(user, testkit.OverConnect)
	phone.Put("things", "good", nil)
	phone.Put("things", "domain", testkit.Cells{"amount": 0})
	for i, c := range cases {
		phone.Put("things", columnName(i), testkit.Cells{columnName(i): c.sent})
	}
	messages := map[string]string{}
	for _, r := range phone.Push().GetRejections() {
		messages[testkit.ValueOf(r.GetKey()[0]).Data()] = r.GetMessage()
	}
	for i, c := range cases {
		if message := messages[columnName(i)]; !strings.Contains(message, c.cause) || !strings.Contains(message, `"`+columnName(i)+`"`) {
			t.Errorf("%#v into %s %s: the rejection is %q, want the column and %q", c.sent, columnName(i), c.sqlType, message, c.cause)
		}
	}
	if !strings.Contains(messages["domain"], "positive_check") {
		t.Errorf("a domain's rejection is %q, want its constraint", messages["domain"])
	}
	g.DB.Expect("SELECT id FROM things", "good")
}

func TestWhatDevicesEndWith(t *testing.T) {
	t.Parallel()
	cases := []struct {
		sqlType    string
		sent, want any
	}{
		// Another spelling of the stored value is kept.
		{"boolean", 1, 1}, {"float8", 2.0, 2.0}, {"bigint", 3458764526536546760, 3458764526536546760},
		{"numeric", "12345678901234567890.10", "12345678901234567890.10"}, {"numeric(6,2)", "1.5", "1.5"},
		{"timestamptz", "2026-05-11 12:26:37", "2026-05-11 12:26:37"}, {"text[]", `["a,b","",null]`, `["a,b","",null]`},
		{"uuid", []byte("0123456789abcdef"), []byte("0123456789abcdef")},
		// A value that PostgreSQL changed goes back.
		{"numeric(6,2)", "1.005", "1.01"}, {"real", 0.123456789, 0.12345679}, {"float8", 1<<53 + 1, float64(1 << 53)},
		{"timestamptz(0)", "2026-05-11T12:26:37.6Z", "2026-05-11T12:26:38.000Z"}, {"varchar(3)", "abc  ", "abc"},
		{"timestamptz", "2026-05-11T12:26:37.1234567Z", "2026-05-11T12:26:37.123457Z"}, {"numeric(6,2)[]", "[1.005]", `["1.01"]`},
	}
	g := serve(t, valueTable(len(cases), func(i int) string { return cases[i].sqlType }), "things")
	phone, peer, cells := g.Model(user, testkit.OverConnect), g.Model(user, testkit.OverConnect), testkit.Cells{}
	for i, c := range cases {
		cells[columnName(i)] = c.sent
	}
	phone.Put("things", "r", cells)
	mustPush(t, phone)
	syncAll(phone, peer)
	expectIdentical(t, "things", phone, peer)
	for i, got := range cellsOf(phone, "things")["r"] {
		if want := testkit.Value(cases[i].want).String(); got != want {
			t.Errorf("%#v into %s ends as %s, want %s", cases[i].sent, cases[i].sqlType, got, want)
		}
	}

	g.DB.Exec("UPDATE things SET c5 = c5 + interval '1 second'")
	syncAll(phone, peer)
	expectIdentical(t, "things", phone, peer)
	if got := cellsOf(phone, "things")["r"][5]; got != "'2026-05-11T12:26:38.000Z'" {
		t.Errorf("after a write in SQL the timestamp is %s", got)
	}
}

func TestRareValuesFromSQLCanBeWrittenBack(t *testing.T) {
	t.Parallel()
	cases := []struct{ sqlType, literal, want string }{
		{"timestamptz", "infinity", "infinity"}, {"date", "-infinity", "-infinity"}, {"numeric", "NaN", "NaN"},
		{"date", "0044-03-15 BC", "-000043-03-15"}, {"timestamp", "294276-12-31 23:59:59", "+294276-12-31T23:59:59.000"},
		{"time", "24:00", "24:00:00"}, {"interval", "0", "PT0S"}, {"jsonb", "null", "null"}, {"money", "1234.5", "$1,234.50"},
		{"integer[]", "{{1,2},{3,NULL}}", "[[1,2],[3,null]]"}, {"boolean[]", "{t,f}", "[true,false]"},
		{"float8[]", "{0.30000000000000004,NaN,-Infinity}", `[0.30000000000000004,"NaN","-Infinity"]`},
		{"bytea[]", `{"\\x00ff"}`, `["\\x00ff"]`}, {"positive[]", "{1}", "[1]"}, {"char(3)[]", "{abc}", `["abc"]`},
		{"box[]", "{(3,4),(1,2);(7,8),(5,6)}", "{(3,4),(1,2);(7,8),(5,6)}"}, {"tsvector", "a b", "'a' 'b'"},
		{"visit[]", `{"(2026-01-02,x)"}`, `["(2026-01-02,x)"]`},
	}
	g := serve(t, valueTable(len(cases), func(i int) string { return cases[i].sqlType }), "things")
	values, cells := "'sql'", testkit.Cells{}
	for i, c := range cases {
		values, cells[columnName(i)] = fmt.Sprintf("%s, '%s'", values, c.literal), c.want
	}
	g.DB.Exec("INSERT INTO things VALUES (" + values + ")")
	phone := g.Model(user, testkit.OverConnect)
	phone.Put("things", "device", cells)
	mustPush(t, phone)
	phone.Pull()
	got := cellsOf(phone, "things")["sql"]
	for i, c := range cases {
		if got[i] != testkit.Value(c.want).String() {
			t.Errorf("%s %s reads as %s, want %s", c.sqlType, c.literal, got[i], c.want)
		}
	}
	g.DB.Expect("SELECT count(*), count(DISTINCT to_jsonb(things) - 'id') FROM things", "2|1")
}

func TestBlockMergedColumnsAreRejectedByName(t *testing.T) {
	t.Parallel()
	g := serve(t, "CREATE TABLE pages (id text PRIMARY KEY, body text)", "pages")
	phone := g.Model(user, testkit.OverConnect)
	phone.Put("pages", "p", testkit.Cells{"body\x1fa0": "first line"})
	rejections := phone.Push().GetRejections()
	if len(rejections) != 1 || rejections[0].GetReason() != syncgatev1.Reason_REASON_UNKNOWN_COLUMN ||
		!strings.Contains(rejections[0].GetMessage(), `"body" merges block by block`) {
		t.Errorf("the rejections are %v", rejections)
	}
	g.DB.Expect("TABLE pages")
}

func TestAnAppsOwnColumnTypesAndALargeClaim(t *testing.T) {
	t.Parallel()
	const owner = 3458764526536546760
	g := serve(t, `CREATE TABLE "Todo" (id text PRIMARY KEY, "isDone" boolean, "Score" float8, owner bigint);
		ALTER TABLE "Todo" ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON "Todo" USING (owner = (auth.jwt() ->> 'account')::bigint)`, `"Todo"`)
	const schema = `CREATE TABLE Todo (id TEXT PRIMARY KEY NOT NULL, isDone BOOLEAN, Score DOUBLE, owner BIGINT); SELECT cloudsync_init('Todo')`
	holder := testkit.NewUser("b")
	holder.Claims = map[string]any{"account": owner}
	phone, peer := g.StockClient(holder, schema), g.StockClient(holder, schema)
	phone.Exec(fmt.Sprintf("INSERT INTO Todo VALUES ('t', 1, 2.0, %d)", owner))
	testkit.Settle(phone, peer)
	peer.Expect("Todo", fmt.Sprint("t|1|2.0|", owner))
}
