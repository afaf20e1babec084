package behaviour

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/packed"
)

// serveMerging serves the table things. Its row "t" has a value in the column v, which has this definition and kind.
func serveMerging(t *testing.T, definition, kind, value string, scripts ...string) (*testkit.Database, *testkit.Gateway) {
	t.Helper()
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(privateTable("things", "id text PRIMARY KEY, owner text DEFAULT 'a', v "+definition))
	db.Enable("things")
	db.Exec(fmt.Sprintf("SELECT syncgate.merge_column('things', 'v', '%s'); INSERT INTO things VALUES ('t', 'a', %s);", kind, value) + strings.Join(scripts, ";"))
	return db, db.Serve()
}

// edit returns a change of the column v, from a base.
func edit(key string, base, value any) *syncgatev1.Change {
	change := testkit.Write("things", key, cells{"v": value})
	change.Bases = testkit.Write("things", key, cells{"v": base}).GetValues()
	return change
}

func withClocks(change *syncgatev1.Change, version int64) *syncgatev1.Change {
	change.CausalLength, change.Versions = 1, map[string]int64{"v": version}
	return change
}

func withEditID(change *syncgatev1.Change, id string) *syncgatev1.Change {
	change.EditId = []byte(id)
	return change
}

func TestEachKindMergesEveryValueOfItsTypes(t *testing.T) {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec("CREATE EXTENSION citext; CREATE DOMAIN amount AS smallint")
	type merging struct {
		definition, kind, current string
		base, edited              any
		// want is the result as text, or the reason for which the edit is refused.
		want string
	}
	cases := []merging{
		{"int", "counter", "13", 10, 8, "11"},
		{"int", "counter", "11", 10, 11, "12"},
		{"amount", "counter", "13", "10", 8.0, "11"},
		{"bigint", "counter", "9007199254740993", 0, 2, "9007199254740995"},
		{"numeric", "counter", "0.2", "0.1", "0.3", "0.4"},
		{"numeric(4, 1)", "counter", "1.5", 1, 1.26, "1.8"},
		{"int", "counter", "NULL", 10, 13, "3"},
		{"int", "counter", "5", nil, 2, "7"},
		{"int", "counter", "13", 10, nil, "3"},
		{"int", "counter", "NULL", 10, nil, "NULL"},
		{"smallint", "counter", "32000", 0, 1000, "INVALID_VALUE"},
		{"bigint", "counter", "9223372036854775807", 0, 1, "INVALID_VALUE"},
		{"numeric(2)", "counter", "90", 0, 10, "INVALID_VALUE"},
		{"int", "counter", "13", 10, "many", "INVALID_VALUE"},
		{"int", "counter", "13", "many", 4, "INVALID_VALUE"},
		{"numeric", "counter", "'NaN'", 1, 2, "2"},
		{"numeric", "counter", "5", 1, "Infinity", "Infinity"},
		{"text", "text", "'a b c'", "a b", "x a b", "x a b c"},
		{"citext", "text", "'a B'", "a b", "A b", "A B"},
		{"text", "text", "'one'", nil, "two", "one two"},
		{"text", "text", "'a'", "a b", nil, "NULL"},
		{"text", "text", "'a b c'", "a b", nil, "a b c"},
		{"varchar(5)", "text", "'a b c'", "a b", "x a b", "INVALID_VALUE"},
		{"text", "text", "'a b'", "a", []byte("blob"), "INVALID_VALUE"},
		{"jsonb", "json", `'{"a": 2}'`, `{"a":1}`, `{"a":1,"b":1}`, `{"a": 2, "b": 1}`},
		{"json", "json", `'{"b": 1.50}'`, nil, `{"a":1}`, `{"a":1,"b":1.50}`},
		{"jsonb", "json", `'[1]'`, `[]`, `[2]`, `[2]`},
		{"jsonb", "json", `'{"a": 2}'`, `{"a":1}`, `{"a":`, "INVALID_VALUE"},
		{"text[]", "set", `'{a,b,"c d"}'`, `["a","b"]`, `["b","e"]`, `{b,"c d",e}`},
		{"numeric[]", "set", "'{1.0,2,3}'", `[1,2]`, `[2]`, "{2,3}"},
		{"uuid[]", "set", "'{aaaaaaaa-0000-0000-0000-000000000000,NULL}'", `["AAAAAAAA000000000000000000000000"]`, `[]`, "{NULL}"},
		{"int[]", "set", "'{1}'", nil, `[2]`, "{1,2}"},
		{"int[]", "set", "'{1}'", `[]`, `["x"]`, "INVALID_VALUE"},
		{"jsonb", "set", `'[{"a": 1}, 2]'`, `[{"a":1}]`, `[3]`, "[2, 3]"},
		{"jsonb", "set", `'{"no": "array"}'`, `[]`, `[3]`, "[3]"},
		{"date", "latest", "'2030-01-01'", "2020-01-01", "2021-01-01", "2021-01-01"},
		{"bytea", "latest", `'\xff'`, []byte{1}, []byte{2}, `\x02`},
		{"int[]", "latest", "'{9}'", "[1]", "[2]", "{2}"},
		{"text", "latest", "NULL", "a", "", ""},
		{"text", "latest", "'z'", "a", nil, "NULL"},
		{"text", "latest", "'z'", "a", "a", "z"},
	}
	for i, c := range cases {
		db.Exec(fmt.Sprintf(`CREATE TABLE t%[1]d (id text PRIMARY KEY, v %[2]s); INSERT INTO t%[1]d VALUES ('t', %[3]s); GRANT ALL ON t%[1]d TO authenticated;
			SELECT syncgate.cloudsync_init('t%[1]d'); SELECT syncgate.merge_column('t%[1]d', 'v', '%[4]s')`, i, c.definition, c.current, c.kind))
	}
	g := db.Serve()
	for i, c := range cases {
		change := edit("t", c.base, c.edited)
		change.Table = fmt.Sprint("t", i)
		reply := newCaller(t, g, alice).push(change)
		got := db.Query("SELECT v::text FROM " + change.GetTable()).Lines()[0]
		for _, rejection := range reply.GetRejections() {
			got = strings.TrimPrefix(rejection.GetReason().String(), "REASON_")
		}
		if got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestEditCountsOnceHoweverItIsPushedAgain(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "100")
	script := newCaller(t, g, alice)
	for range 2 {
		script.pushVersion(1, edit("t", 0, 1), edit("t", 0, 1))
		db.Expect("SELECT v FROM things", "102")
	}
	script.pushVersion(2, edit("t", 0, 1))
	for version := range int64(2) {
		script.pushVersion(3+version, withClocks(edit("t", 10, 20), 2))
		newCaller(t, g, alice).push(withEditID(edit("t", 0, 1000), "first"))
		db.Expect("SELECT v FROM things", "1113")
	}
	// The same edit from another device counts, and so does the same id from another user.
	newCaller(t, g, alice).push(withClocks(edit("t", 10, 20), 2))
	db.Exec("UPDATE things SET owner = 'b'")
	newCaller(t, g, bob).push(withEditID(edit("t", 0, 1000), "first"))
	db.Expect("SELECT v FROM things", "2123")

	db.Exec("DELETE FROM things")
	expectPush(t, newCaller(t, g, alice).push(withEditID(edit("t", 0, 1000), "first")), 0, 1)
	db.Expect("TABLE things")
}

func TestEditAfterAPlainWriteOrADeleteInOnePushStartsFromThat(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "7")
	script := newCaller(t, g, alice)
	script.push(testkit.Write("things", "t", cells{"v": 50}), edit("t", 10, 11))
	db.Expect("SELECT v FROM things", "51")
	script.push(testkit.Delete("things", "t"), edit("t", 0, 3), edit("t", 0, 1))
	db.Expect("SELECT v FROM things", "4")
}

func TestConcurrentEditsAndTheirRepeatsAddUp(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "0")
	var running sync.WaitGroup
	for i := range 8 {
		running.Go(func() {
			for step := range 10 {
				id := fmt.Sprint(i/2, " ", step)
				changes := []*syncgatev1.Change{withEditID(edit("t", 0, 1), id), withEditID(edit(fmt.Sprint("new", step), nil, 1), id)}
				if reply, err := newCaller(t, g, alice).tryPush(&syncgatev1.PushRequest{Changes: changes}); err != nil || reply.GetRejections() != nil {
					t.Errorf("got {%v} and %v", reply, err)
				}
			}
		})
	}
	for range 20 {
		db.Exec("UPDATE things SET v = v + 100 WHERE id = 't'")
	}
	running.Wait()
	db.Expect("SELECT v, count(*) FROM things GROUP BY v", "2040|1", "4|10")
}

func TestRefusedEditWaitsWithItsEarliestBase(t *testing.T) {
	db, g := serveMerging(t, "int CHECK (v <= 20)", "counter", "18")
	script := newCaller(t, g, alice)
	expectPush(t, script.pushVersion(1, edit("t", 10, 13)), 0, 0, "things 't' CONSTRAINT")
	expectPush(t, script.pushVersion(2, withEditID(edit("t", 13, 14), "second")), 0, 0, "things 't' CONSTRAINT")
	expectPush(t, script.pushVersion(3, withEditID(edit("t", 13, 14), "second")), 0, 0, "things 't' CONSTRAINT")
	listed, err := g.Client(alice).ListRejections(t.Context(), connect.NewRequest(&syncgatev1.ListRejectionsRequest{SiteId: script.site[:]}))
	testkit.Check(t, err)
	change := listed.Msg.GetRejections()[0].GetChange()
	if len(change.GetValues()) != 1 || change.GetBases()["v"].GetInteger() != 10 || change.GetValues()["v"].GetInteger() != 14 {
		t.Errorf("the list has {%v}", change)
	}
	db.Exec("UPDATE things SET v = 2")
	script.pushVersion(4, edit("t", 18, 19))
	db.Expect("SELECT v FROM things", "7")
	db.Expect("TABLE syncgate.rejections")
}

func TestMergedValuePassesPoliciesAndTriggers(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "8", `
		CREATE POLICY small ON things AS RESTRICTIVE FOR UPDATE TO authenticated USING (true) WITH CHECK (v < 10);
		CREATE FUNCTION even() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.v := NEW.v / 2 * 2; RETURN NEW; END';
		CREATE TRIGGER even BEFORE UPDATE ON things FOR EACH ROW EXECUTE FUNCTION even()`)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	script := caller{t, g, alice, phone.Site}
	expectPush(t, script.push(edit("t", 1, 5)), 0, 0, "things 't' DENIED")
	expectPush(t, newCaller(t, g, bob).push(edit("t", 5, 1)), 0, 0, "things 't' DENIED")
	expectPush(t, script.push(edit("t", 5, 2)), 1, 0)
	testkit.Settle(phone)
	db.Expect("SELECT v FROM things", "4")
}

func TestMergeRevealsNothingOfAnUnreadableColumn(t *testing.T) {
	db, g := serveMerging(t, "int CHECK (v >= 0)", "counter", "7", "REVOKE SELECT ON things FROM authenticated; GRANT SELECT (id, owner) ON things TO authenticated")
	var answers []string
	// One would pass the check and one would not, and one has the present value as its base.
	for _, change := range []*syncgatev1.Change{edit("t", 9, 8), edit("t", 9, 0), edit("t", 7, 8)} {
		reply := newCaller(t, g, alice).push(change)
		expectPush(t, reply, 0, 0, "things 't' DENIED")
		answers = append(answers, reply.GetRejections()[0].GetMessage())
	}
	if answers[0] != answers[1] || answers[0] != answers[2] || !strings.Contains(answers[0], "may not read") {
		t.Errorf("got %q", answers)
	}
	db.Exec("SELECT syncgate.merge_column('things', 'v', 'latest')")
	device := newOfflineCaller(t, g, alice)
	device.tables = []*syncgatev1.DeviceTable{{Name: "things", Columns: []string{"owner", "v"}}}
	if result := device.exchange(withEdits(packRow(packed.Write, "things", "t", cells{"v": 3}), offlineEdit(1, 5))); result.GetMerging() != nil ||
		strings.Contains(fmt.Sprint(result.GetOutcomes()), "conflicts") {
		t.Errorf("got {%v}", result)
	}
	db.Expect("SELECT v FROM things", "3")
}

func TestStockClientFollowsTheDefaultRuleAndGetsMergedValues(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "10")
	stock, typed := g.StockClient(alice), g.Model(alice, testkit.OverConnect)
	testkit.Settle(stock, typed)
	stock.Exec("UPDATE things SET v = v + 5")
	stock.Sync()
	caller{t, g, alice, typed.Site}.push(withClocks(edit("t", 10, 12), 2))
	testkit.Settle(stock, typed)
	stock.Expect("things", "t|a|17")

	stock.Exec("UPDATE things SET v = 30")
	db.Exec("UPDATE things SET v = v + 1")
	testkit.Settle(stock, typed)
	db.Expect("SELECT v FROM things", "30")
}

func TestBaseOfAColumnThatDoesNotMergeIsIgnored(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, alicesNote)
		change := testkit.Write("notes", "n1", cells{"body": "new"})
		change.Bases = testkit.Write("notes", "n1", cells{"body": "old"}).GetValues()
		expectPush(t, newCaller(t, g, alice).push(change), 1, 0)
		db.Expect("SELECT body FROM notes", "new")
	})
}

func TestExtensionEngineRefusesToMergeAColumn(t *testing.T) {
	db := extension.notesDatabase(t)
	if err := db.TryExec("SELECT syncgate.merge_column('notes', 'body', 'text')"); err == nil || !strings.Contains(err.Error(), "extension engine") {
		t.Errorf("got %v", err)
	}
}

// offlineEdit returns an edit of the column v in a run's first row, which ends with the value in the row.
func offlineEdit(writeID int, base any) *syncgatev1.Edit {
	return &syncgatev1.Edit{Column: "v", WriteIds: [][]byte{fmt.Appendf(nil, "%016d", writeID)}, Base: packed.AppendValue(nil, testkit.Value(base))}
}

func withEdits(run *syncgatev1.Rows, edits ...*syncgatev1.Edit) *syncgatev1.Rows {
	run.Edits = edits
	return run
}

func TestBadEditIsRefusedWithItsCauseAndWritesNothing(t *testing.T) {
	db, g := serveMerging(t, "text", "text", "repeat('word ', 1000000)")
	noValue, noBase := edit("t", 1, 2), testkit.Write("things", "t", cells{"v": 1})
	clear(noValue.GetValues())
	for words, change := range map[string]*syncgatev1.Change{
		"a base and no value": noValue,
		"may have 64 bytes":   withEditID(edit("t", 1, 2), strings.Repeat("x", 65)),
		"a change with bases": withEditID(noBase, "id"),
	} {
		_, err := newCaller(t, g, alice).tryPush(&syncgatev1.PushRequest{Changes: []*syncgatev1.Change{change}})
		expectCode(t, err, connect.CodeInvalidArgument, words)
	}
	var many []*syncgatev1.Change
	for i := range 60 {
		many = append(many, edit("t", i, i))
	}
	expectPush(t, newCaller(t, g, alice).push(many...), 0, 0, "things 't' INVALID_VALUE")

	device := newOfflineCaller(t, g, alice)
	for words, spoil := range map[string]func(*syncgatev1.Rows, *syncgatev1.Edit){
		"has no row 1":        func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.Row = 1 },
		"needs a name":        func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.Column = "" },
		"ids of its writes":   func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.WriteIds = nil },
		"of 16 bytes each":    func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.WriteIds[0] = []byte("short") },
		"its base":            func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.Base = []byte{9} },
		"its value: more":     func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { e.Value = []byte{0, 0} },
		"unknown field":       func(_ *syncgatev1.Rows, e *syncgatev1.Edit) { addUnknownField(e) },
		"only one edit":       func(run *syncgatev1.Rows, _ *syncgatev1.Edit) { run.Edits = append(run.Edits, offlineEdit(2, "b")) },
		"only a write or an ": func(run *syncgatev1.Rows, _ *syncgatev1.Edit) { run.Data[0] = byte(packed.Delete) },
	} {
		run := withEdits(packRow(packed.Write, "things", "t", cells{"v": "new"}), offlineEdit(1, "a"))
		spoil(run, run.GetEdits()[0])
		_, err := device.trySend(device.request(run))
		expectCode(t, err, connect.CodeInvalidArgument, words)
	}
	db.Expect("SELECT length(v), (SELECT count(*) FROM syncgate.landed_edits) FROM things", "5000000|0")
}

func TestIDsOfEditsAreKeptFor90Days(t *testing.T) {
	db, g := serveMerging(t, "int", "counter", "0")
	for _, age := range []string{"2 days", "89 days"} {
		newCaller(t, g, alice).push(edit("t", 0, 1))
		db.Exec("UPDATE syncgate.landed_edits SET created_at = created_at - $1::interval", age)
	}
	db.Exec("SELECT syncgate.sweep('30 days')")
	db.Expect("SELECT extract(day FROM now() - created_at)::int FROM syncgate.landed_edits", "89")
}
