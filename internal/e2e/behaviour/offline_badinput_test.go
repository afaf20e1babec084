package behaviour

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

type exchangeRequest = syncgatev1.ExchangeRequest

func insertNote(key, owner string) *syncgatev1.Rows {
	return packRow(packed.Insert, "notes", key, note(owner, "milk"))
}

func numberedNames(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprint("c", i))
	}
	return names
}

func numberedTables(count int) (tables []*syncgatev1.DeviceTable) {
	for _, name := range numberedNames(count) {
		tables = append(tables, &syncgatev1.DeviceTable{Name: name})
	}
	return tables
}

// askForMany returns a run that asks for this many rows of a table.
func askForMany(table string, count int) *syncgatev1.Rows {
	var w packed.Writer
	for i := range count {
		w.Add(table, nil, packed.Row{Kind: packed.Want, Key: []payload.Value{payload.Integer(int64(i))}})
	}
	return w.Runs[0]
}

func addUnknownField(message proto.Message) {
	message.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
}

func TestBadExchangeIsRefusedWithItsCauseAndWritesNothing(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		const limit = 4 << 20
		db := e.notesDatabase(t)
		g := db.Serve(testkit.Env{"SYNCGATE_MAX_PAYLOAD_BYTES": fmt.Sprint(limit)})
		fresh, known := newOfflineCaller(t, g, alice), newOfflineCaller(t, g, alice)
		known.exchange()
		expectNoWrites := watchForWrites(db)

		type change = func(*exchangeRequest)
		withRun := func(run *syncgatev1.Rows) change {
			return func(r *exchangeRequest) { r.Upload.Rows = append(r.Upload.Rows, run) }
		}
		withData := func(data string) change {
			return withRun(&syncgatev1.Rows{Table: "notes", KeySize: 1, Columns: []string{"body"}, Data: []byte(data)})
		}
		withNames := func(table string, columns ...string) change {
			return withRun(&syncgatev1.Rows{Table: table, KeySize: 1, Columns: columns})
		}
		withTables := func(tables ...*syncgatev1.DeviceTable) change {
			return func(r *exchangeRequest) { r.Upload.Schema.Tables = tables }
		}
		const (
			invalid, tooLarge, mismatch = connect.CodeInvalidArgument, connect.CodeResourceExhausted, connect.CodeFailedPrecondition
			// key is the text "k", and huge the number 2^56. Numbers are zigzag varints, so \x02 is 1 and \x01 is -1.
			key, null, huge = "\x03\x02k", "\x00", "\x80\x80\x80\x80\x80\x80\x80\x80\x02"
		)
		long := strings.Repeat("x", 256)
		for _, bad := range []struct {
			name   string
			change change
			code   connect.Code
			cause  string
		}{
			{"no site id", func(r *exchangeRequest) { r.SiteId = nil }, invalid, "site_id has 0 bytes"},
			{"long site id", func(r *exchangeRequest) { r.SiteId = make([]byte, 17) }, invalid, "site_id has 17 bytes"},
			{"negative page size", func(r *exchangeRequest) { r.MaxBytes = -1 }, invalid, "max_bytes"},
			{"another subject", func(r *exchangeRequest) { r.Subject = "b" }, mismatch, "another user"},
			{"no database id", func(r *exchangeRequest) { r.DatabaseId = "" }, mismatch, "another database"},
			{"no upload id", func(r *exchangeRequest) { r.Upload.Id = nil }, invalid, "16 bytes"},
			{"short file id", func(r *exchangeRequest) { r.Upload.FileId = []byte{1} }, invalid, "16 bytes"},
			{"short former site id", func(r *exchangeRequest) { r.Upload.FormerSiteId = []byte{1} }, invalid, "16 bytes"},
			{"no upload number", func(r *exchangeRequest) { r.Upload.Number = 0 }, invalid, "1 or more"},

			{"unknown field in the request", func(r *exchangeRequest) { addUnknownField(r) }, invalid, "field number 99"},
			{"unknown field in the upload", func(r *exchangeRequest) { addUnknownField(r.Upload) }, invalid, "field number 99"},
			{"unknown field in a run", func(r *exchangeRequest) { addUnknownField(r.Upload.Rows[0]) }, invalid, "field number 99"},
			{"unknown field in the schema", func(r *exchangeRequest) { addUnknownField(r.Upload.Schema) }, invalid, "field number 99"},
			{"unknown field in a table", func(r *exchangeRequest) { addUnknownField(r.Upload.Schema.Tables[0]) }, invalid, "field number 99"},

			{"kind 0", withData("\x00" + key + null), invalid, "rows[1]: a row starts with the unknown byte 0x0"},
			{"kind 7", withData("\x07" + key + null), invalid, "unknown byte 0x7"},
			{"flag 0x40", withData("\x41" + key + null), invalid, "unknown byte 0x41"},
			{"flag 0x80", withData("\x81" + key + null), invalid, "unknown byte 0x81"},
			{"a kind that only pages have", withData("\x04" + key + null), invalid, "only a page"},
			{"unknown tag", withData("\x01" + key + "\x05"), invalid, "unknown tag 5"},
			{"cut in the key", withData("\x01\x03\x04k"), invalid, "middle of a row"},
			{"cut before a value", withData("\x01" + key), invalid, "middle of a row"},
			{"text longer than the data", withData("\x01" + key + "\x03" + huge), invalid, "middle of a row"},
			{"text of negative length", withData("\x01" + key + "\x03\x01"), invalid, "negative length"},
			{"number too wide", withData("\x01" + key + "\x01" + strings.Repeat("\xff", 11)), invalid, "64 bits"},
			{"even length", withData("\x09" + key + "\x04\x02" + null), invalid, "causal length"},
			{"negative length", withData("\x09" + key + "\x01\x02" + null), invalid, "causal length"},
			{"edit at length 0", withData("\x09" + key + "\x00\x02" + null), invalid, "causal length"},
			{"negative version", withData("\x09" + key + "\x02\x01" + null), invalid, "version is out of range"},
			{"huge version", withData("\x09" + key + "\x02" + huge + null), invalid, "version is out of range"},
			{"no key", withRun(&syncgatev1.Rows{Table: "notes"}), invalid, "key_size is 0"},
			{"wide key", withRun(&syncgatev1.Rows{Table: "notes", KeySize: 256}), invalid, "1 to 255"},

			{"a row twice", withRun(packRow(packed.Delete, "NOTES", "n1", nil)), invalid, "row is there twice"},
			{"a column twice", withNames("notes", "body", "Body"), invalid, `"Body"`},
			{"a table twice in the schema", withTables(&syncgatev1.DeviceTable{Name: "notes"}, &syncgatev1.DeviceTable{Name: "Notes"}), invalid, `"Notes" is there twice`},
			{"a column twice in the schema", withTables(&syncgatev1.DeviceTable{Name: "notes", Columns: []string{"a", "A"}}), invalid, `schema: the column name "A"`},
			{"reserved column", withNames("notes", payload.RowMarker), invalid, "reserved"},
			{"no table name", withNames(""), invalid, "1 to 255 bytes"},
			{"no column name", withNames("notes", ""), invalid, "empty"},

			{"long table name", withNames(long), invalid, "1 to 255 bytes"},
			{"long column name", withNames("notes", long), invalid, "over 255 bytes"},
			{"long name in the schema", withTables(&syncgatev1.DeviceTable{Name: long}), invalid, "1 to 255 bytes"},
			{"too many columns", withNames("notes", numberedNames(2001)...), invalid, "2000 columns"},
			{"too many columns in the schema", withTables(&syncgatev1.DeviceTable{Name: "notes", Columns: numberedNames(2001)}), invalid, "2000 columns"},
			{"too many tables", withTables(numberedTables(2001)...), invalid, "2000 tables"},
			{"too many rows", withRun(askForMany("notes", 20_000)), tooLarge, "20000 rows"},
			{"too large as cells", withRun(packRow(packed.Insert, "notes", strings.Repeat("k", limit/2), note("a", ""))), tooLarge, "SYNCGATE_MAX_PAYLOAD_BYTES"},
		} {
			t.Run(bad.name, func(t *testing.T) {
				for _, device := range []*offlineCaller{fresh, known} {
					request := device.request(insertNote("n1", "a"))
					bad.change(request)
					_, err := device.trySend(request)
					expectCode(t, err, bad.code, bad.cause)
				}
			})
		}
		expectNoWrites()
		expectRefused(t, fresh.exchange(insertNote("n1", "a")))
		expectRefused(t, known.exchange(insertNote("n2", "a")))
		db.Expect("TABLE notes", "n1|a|milk", "n2|a|milk")
	})
}

func TestUploadAtEveryLimitIsTaken(t *testing.T) {
	db, g := builtin.serveNotes(t)
	device, longest := newOfflineCaller(t, g, alice), strings.Repeat("x", 255)
	columns := append(numberedNames(1999), longest)
	device.tables = append(numberedTables(1999), &syncgatev1.DeviceTable{Name: longest, Columns: columns})
	empty := &syncgatev1.Rows{Table: longest, KeySize: payload.MaxKeyColumns, Columns: columns}
	expectRefused(t, device.exchange(insertNote("n1", "a"), empty, askForMany("notes", 19_999)))
	db.Expect("TABLE notes", "n1|a|milk")
}

func TestRowThatFitsNoTableIsRefusedAlone(t *testing.T) {
	db, g := builtin.serveNotes(t, "CREATE TABLE unsynced (id text PRIMARY KEY); GRANT ALL ON unsynced TO authenticated")
	result := newOfflineCaller(t, g, alice).exchange(
		packRow(packed.Insert, "missing", "k", nil),
		packRow(packed.Insert, "unsynced", "k", nil),
		packRow(packed.Delete, "a\x00b", "k", nil),
		packRow(packed.Write, strings.Repeat("é", 127), "k", note("a", "")),
		packRow(packed.Insert, "notes", "n2", cells{"owner": "a", "a\x00b": 1}),
		packRow(packed.Insert, "notes", testkit.Key{"n3", "n4"}, note("a", "")),
		packRow(packed.Insert, "notes", nil, note("a", "")),
		packRow(packed.Insert, "notes", "n5", note("a", "a\x00b")),
		packRow(packed.Want, "missing", "other", nil),
		insertNote("n1", "a"),
	)
	expectRefused(t, result, "0 UNKNOWN_TABLE", "1 UNKNOWN_TABLE", "2 UNKNOWN_TABLE", "3 UNKNOWN_TABLE",
		"4 UNKNOWN_COLUMN", "5 INVALID_VALUE", "6 INVALID_VALUE", "7 INVALID_VALUE")
	db.Expect("TABLE notes", "n1|a|milk")
	db.Expect("TABLE unsynced")
}

func oneOf[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// oddRow returns a row that decodes, though no client would send it.
func oddRow(random *rand.Rand) (table string, columns []string, row packed.Row) {
	value := func() payload.Value {
		return testkit.Value(oneOf[any](random, "a", "a", "a", "a1", "b1", "b", "7", 7, 7.0, nil, "", "\x00", []byte("a"), []byte{255}, math.NaN(), math.MinInt64))
	}
	row = packed.Row{
		Kind: oneOf(random, packed.Write, packed.Insert, packed.Insert, packed.Delete, packed.Want, packed.Dismiss),
		Key:  []payload.Value{value()}, Length: oneOf[int64](random, 0, 0, 1, 1, 3, 1<<53-1),
		InsertID: oneOf[int64](random, 0, 1, math.MinInt64), AfterRestore: random.IntN(4) == 0,
	}
	if row.Kind == packed.Write {
		row.Length |= 1
	}
	if random.IntN(10) == 0 {
		row.Key = append(row.Key, value())
	}
	columns = oneOf(random, nil, []string{"owner"}, []string{"OWNER", "body"}, []string{"owner", "id"}, []string{"body"}, []string{"owner", "\x00"})
	for range columns {
		row.Cells = append(row.Cells, payload.Cell{Value: value(), Version: oneOf[int64](random, 0, 0, 1, 1, 5, 1<<53)})
	}
	return oneOf(random, "notes", "notes", "Notes", "counters", "counters", "missing"), columns, row
}

func TestOddRowsNeitherFailAnExchangeNorReachOtherUsers(t *testing.T) {
	db, g := builtin.serveNotes(t, privateTable("counters", "id bigint PRIMARY KEY, owner text, body float8"),
		manyNotes("a", 1), "INSERT INTO notes VALUES ('b1', 'b', 'secret')")
	db.Enable("counters")
	devices := []*offlineCaller{newOfflineCaller(t, g, alice), newOfflineCaller(t, g, alice)}
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		var w packed.Writer
		for seen := map[string]bool{}; w.Count < 12; {
			table, columns, row := oddRow(random)
			if name := payload.FoldName(table) + string(payload.NewKey(row.Key...)); !seen[name] {
				seen[name] = true
				w.Add(table, columns, row)
			}
		}
		device := oneOf(random, devices...)
		result, err := device.trySend(device.request(w.Runs...))
		if err != nil || result.GetStartOver() != nil || strings.Contains(result.String(), "secret") {
			t.Fatalf("seed %d: got {%v} and the error %v", seed, result, err)
		}
	}
	db.Expect("SELECT * FROM notes WHERE owner IS DISTINCT FROM 'a'", "b1|b|secret")
}

func TestCursorOfAnotherSiteStartsOverAndWritesNothing(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t, manyNotes("a", 1))
		phone, laptop, stranger := newOfflineCaller(t, g, alice), newOfflineCaller(t, g, alice), newOfflineCaller(t, g, bob)
		phone.exchange()
		laptop.exchange()
		stranger.site = phone.site
		expectNoWrites := watchForWrites(db)
		for _, device := range []*offlineCaller{laptop, stranger, newOfflineCaller(t, g, alice)} {
			for _, cursor := range []string{phone.cursor, "junk\x00", "-1.A", strings.Repeat("9", 30) + ".A"} {
				request := device.request(insertNote("n1", device.identity.GetSubject()))
				request.Cursor = cursor
				if result, err := device.trySend(request); err != nil || result.GetStartOver() == nil || result.GetRows() != nil {
					t.Errorf("the cursor %q gave {%v} and the error %v", cursor, result, err)
				}
			}
		}
		expectNoWrites()
	})
}

func TestReadOnlyTokenHasItsWritesRefusedAndStillPulls(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db := e.notesDatabase(t, "INSERT INTO notes VALUES ('n1', 'a', 'tea'), ('n2', 'a', 'jam')")
		reader := testkit.User{Subject: "a", Role: "authenticated", Claims: map[string]any{"tiers": []string{"sql-read"}}}
		result := newOfflineCaller(t, db.Serve(testkit.Env{"SYNCGATE_TIERS_CLAIM": "tiers"}), reader).exchange(
			packRow(packed.Write, "notes", "n1", cells{"body": "milk"}), packRow(packed.Delete, "notes", "n2", nil), insertNote("n3", "a"))
		expectRefused(t, result, "0 DENIED", "1 DENIED", "2 DENIED")
		for _, outcome := range result.GetOutcomes() {
			if r := outcome.GetRejection(); !r.GetWillRetry() || !strings.Contains(r.GetMessage(), "may read, and not write") {
				t.Errorf("got {%v}, want the row to wait for a token that may write", outcome)
			}
		}
		// The extension engine may send a row's cells apart.
		if page := strings.Join(pageOf(t, result).Lines(), " "); !strings.Contains(page, "tea") || !strings.Contains(page, "jam") || strings.Contains(page, "milk") {
			t.Errorf("got the page %q, want both notes", page)
		}
		db.Expect("TABLE notes", "n1|a|tea", "n2|a|jam")
		expectKeptRejections(db, "0")
	})
}

// Another user's device is answered like one that has been retired already, so the reply does not reveal that it exists.
func TestRetireRemovesOnlyTheCallersOwnDevice(t *testing.T) {
	onEachEngine(t, func(t *testing.T, e engine) {
		db, g := e.serveNotes(t)
		phone := newOfflineCaller(t, g, alice)
		expectRefused(t, phone.exchange(insertNote("n1", "b")), "0 DENIED")
		retireAs := func(user testkit.User) {
			_, err := g.DeviceClient(user).Retire(t.Context(), connect.NewRequest(&syncgatev1.RetireRequest{SiteId: phone.site[:]}))
			testkit.Check(t, err)
		}
		expectNoWrites := watchForWrites(db)
		retireAs(bob)
		expectNoWrites()
		expectKeptRejections(db, "1")

		retireAs(alice)
		retireAs(alice)
		expectKeptRejections(db, "0")
		if phone.identify().GetHasDevice() {
			t.Error("the device is still there after its own user has retired it")
		}
	})
}

func TestDeviceServiceNeedsATokenAndWholeSiteIDs(t *testing.T) {
	db, g := builtin.serveNotes(t)
	phone := newOfflineCaller(t, g, alice)
	phone.exchange()
	expectNoWrites := watchForWrites(db)
	identify := func(user testkit.User, sites ...[]byte) error {
		_, err := g.DeviceClient(user).Identify(t.Context(), connect.NewRequest(&syncgatev1.IdentifyRequest{SiteIds: sites}))
		return err
	}
	retire := func(user testkit.User, site []byte) error {
		_, err := g.DeviceClient(user).Retire(t.Context(), connect.NewRequest(&syncgatev1.RetireRequest{SiteId: site}))
		return err
	}
	site := phone.site[:]
	expectCode(t, identify(alice), connect.CodeInvalidArgument, "has 0 ids")
	expectCode(t, identify(alice, site, site, site), connect.CodeInvalidArgument, "has 3 ids")
	expectCode(t, identify(alice, site, site[:15]), connect.CodeInvalidArgument, "has 15 bytes")
	expectCode(t, retire(alice, nil), connect.CodeInvalidArgument, "has 0 bytes")

	expired := testkit.User{Subject: "a", Role: "authenticated", Claims: map[string]any{"exp": 1}}
	for _, user := range []testkit.User{testkit.Anonymous, expired} {
		_, err := g.DeviceClient(user).Exchange(t.Context(), connect.NewRequest(phone.request(insertNote("n1", "a"))))
		for _, err := range []error{err, identify(user, site), retire(user, site)} {
			expectCode(t, err, connect.CodeUnauthenticated, "token")
		}
	}
	expectNoWrites()
}

func TestWidestTableSyncs(t *testing.T) {
	t.Parallel()
	// With the key, these are the 1,600 columns that PostgreSQL allows.
	columns := numberedNames(1599)
	db := testkit.NewDatabase(t)
	db.Exec("CREATE TABLE wide (id text PRIMARY KEY, " + strings.Join(columns, " text, ") + " text); GRANT ALL ON wide TO authenticated")
	db.Enable("wide")
	g := db.Serve()
	writer, reader := newOfflineCaller(t, g, alice), newOfflineCaller(t, g, bob)
	writer.tables = []*syncgatev1.DeviceTable{{Name: "wide", Columns: columns}}
	reader.tables = writer.tables
	for _, write := range []struct {
		kind packed.Kind
		text string
	}{{packed.Insert, "x"}, {packed.Write, "y"}} {
		values := cells{}
		for _, name := range columns {
			values[name] = write.text
		}
		expectRefused(t, writer.exchange(packRow(write.kind, "wide", "k", values)))
		want := "k" + strings.Repeat("|"+write.text, len(columns))
		db.Expect("TABLE wide", want)
		if got := pageOf(t, reader.exchange()).Lines(); !slices.Equal(got, []string{want}) {
			t.Fatalf("got the page %.100q, want %.100q", got, want)
		}
	}
}
