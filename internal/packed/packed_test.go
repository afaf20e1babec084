package packed_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

var (
	numbers = []int64{0, 0, 1, 1, 1, -1, 63, 64, 1 << 53, math.MinInt64, math.MaxInt64}
	values  = []payload.Value{
		{}, payload.Blob(nil), payload.Blob([]byte{0, 255}), payload.Text(""), payload.Text("a\x00é"), payload.Text(strings.Repeat("b", 64)),
		payload.Float(0), payload.Float(math.Copysign(0, -1)), payload.Float(-1.25), payload.Float(math.Inf(1)), payload.Float(math.NaN()),
		payload.Integer(0), payload.Integer(-65), payload.Integer(math.MinInt64), payload.Integer(math.MaxInt64),
	}
)

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func randomRow(random *rand.Rand, keySize, columns int) packed.Row {
	row := packed.Row{
		Kind: packed.Write + packed.Kind(random.IntN(int(packed.Dismiss))), Length: pick(random, numbers),
		InsertID: pick(random, numbers), AfterRestore: random.IntN(2) == 0,
	}
	for range keySize {
		row.Key = append(row.Key, pick(random, values))
	}
	for range columns {
		row.Cells = append(row.Cells, payload.Cell{Value: pick(random, values), Version: pick(random, numbers)})
	}
	return row
}

var twoColumns = []string{"a", "b"}

func runOf(data []byte) *syncgatev1.Rows {
	return &syncgatev1.Rows{Table: "t", KeySize: 1, Columns: twoColumns, Data: data}
}

// pack returns the data of rows that have the shape of runOf.
func pack(rows ...packed.Row) []byte {
	var w packed.Writer
	for _, row := range rows {
		w.Add("t", twoColumns, row)
	}
	if w.Count == 0 {
		return nil
	}
	return w.Runs[0].GetData()
}

func readAll(run *syncgatev1.Rows) (rows []packed.Row, err error) {
	err = packed.Read(run, func(row packed.Row) error {
		rows = append(rows, row)
		return nil
	})
	return rows, err
}

func isSameRow(a, b packed.Row) bool {
	return a.Kind == b.Kind && a.Length == b.Length && a.InsertID == b.InsertID && a.AfterRestore == b.AfterRestore &&
		slices.Equal(a.Key, b.Key) && slices.Equal(a.Cells, b.Cells)
}

func TestRowsRoundTrip(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var w packed.Writer
		var want, got []packed.Row
		var wantNames, gotNames []string
		for range random.IntN(20) {
			table, columns := pick(random, []string{"t", "Größe"}), pick(random, [][]string{nil, {"a"}, {"b"}, twoColumns})
			row := randomRow(random, 1+random.IntN(2), len(columns))
			w.Add(table, columns, row)
			want, wantNames = append(want, row), append(wantNames, table+":"+strings.Join(columns, ","))
		}
		size := 0
		for _, run := range w.Runs {
			rows, err := readAll(run)
			if err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			name := run.GetTable() + ":" + strings.Join(run.GetColumns(), ",")
			got, gotNames, size = append(got, rows...), append(gotNames, slices.Repeat([]string{name}, len(rows))...), size+len(run.GetData())
		}
		if !slices.EqualFunc(got, want, isSameRow) || !slices.Equal(gotNames, wantNames) {
			t.Fatalf("seed %d: %v of %q came back as %v of %q", seed, want, wantNames, got, gotNames)
		}
		if w.Count != len(want) || w.Size < size {
			t.Fatalf("seed %d: Count is %d and Size %d, for %d rows in %d bytes", seed, w.Count, w.Size, len(want), size)
		}
	}
}

// Clients in other languages read these bytes, so a round trip alone would not show that the layout has changed.
func TestLayoutIsFixed(t *testing.T) {
	key := []payload.Value{payload.Text("k")}
	cells := func(version int64, a, b payload.Value) []payload.Cell {
		return []payload.Cell{{Value: a, Version: version}, {Value: b, Version: version}}
	}
	null := payload.Value{}
	for want, row := range map[string]packed.Row{
		"\x01\x03\x02k\x00\x01\x03":                                 {Kind: packed.Write, Key: key, Length: 1, Cells: cells(1, null, payload.Integer(-2))},
		"\x12\x03\x02k\x0e\x00\x02\x00\x00\x00\x00\x00\x00\xf0\x3f": {Kind: packed.Insert, Key: key, InsertID: 7, Cells: cells(0, null, payload.Float(1))},
		"\x2b\x03\x02k\x06\x04\x04\x00\x00":                         {Kind: packed.Delete, Key: key, Length: 3, AfterRestore: true, Cells: cells(2, null, null)},
		// Text that is not UTF-8 goes as a blob.
		"\x02\x03\x02k\x04\x02\xff\x04\x02\xff": {Kind: packed.Insert, Key: key, Cells: cells(0, payload.Text("\xff"), payload.Blob([]byte{255}))},
	} {
		if got := pack(row); string(got) != want {
			t.Errorf("%v is packed as %x, want %x", row, got, want)
		}
	}
}

func TestEveryTruncationIsRefusedAndGivesNoPartOfARow(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		first := randomRow(random, 1, 2)
		data := pack(first, randomRow(random, 1, 2))
		for size := len(pack(first)) + 1; size < len(data); size++ {
			if rows, err := readAll(runOf(data[:size])); err == nil || !strings.Contains(err.Error(), "middle of a row") || len(rows) != 1 {
				t.Fatalf("seed %d, cut to %d bytes: got %d rows and %v", seed, size, len(rows), err)
			}
		}
	}
}

func TestReadStopsAtTheVisitorsError(t *testing.T) {
	row, stop, visits := randomRow(rand.New(rand.NewPCG(1, 0)), 1, 2), errors.New("stop"), 0
	err := packed.Read(runOf(pack(row, row)), func(packed.Row) error {
		visits++
		return stop
	})
	if !errors.Is(err, stop) || visits != 1 {
		t.Errorf("got %v after %d visits", err, visits)
	}
}

func TestClaimedSizeAloneAllocatesNothing(t *testing.T) {
	const gigabyte = "\x80\x80\x80\x80\x08"
	for _, run := range []*syncgatev1.Rows{
		runOf([]byte("\x01\x03" + gigabyte)), runOf([]byte("\x01\x04" + gigabyte)), {KeySize: math.MaxUint32, Data: []byte{1}},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readAll(run)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 64<<10 {
			t.Errorf("%x: allocated %d bytes and returned %v", run.GetData(), allocated, err)
		}
	}
}

// checkAnyData checks that the rows which are read, whether or not an error follows, fit in the data and can be written again.
func checkAnyData(t *testing.T, data []byte) {
	t.Helper()
	rows, _ := readAll(runOf(data))
	repacked := pack(rows...)
	again, err := readAll(runOf(repacked))
	// Rows are compared as bytes, because text that is not UTF-8 comes back as a blob.
	if err != nil || len(again) != len(rows) || len(repacked) > len(data) || !slices.Equal(pack(again...), repacked) {
		t.Fatalf("%x was read as %v, and then as %v with the error %v", data, rows, again, err)
	}
}

func TestDamagedDataIsReadOrRefused(t *testing.T) {
	for seed := range uint64(5000) {
		random := rand.New(rand.NewPCG(seed, 0))
		data := pack(randomRow(random, 1, 2), randomRow(random, 1, 2), randomRow(random, 1, 2))
		for range 1 + random.IntN(3) {
			data[random.IntN(len(data))] = byte(random.Uint32())
		}
		checkAnyData(t, data)
	}
}

func FuzzRead(f *testing.F) {
	for seed := range uint64(10) {
		f.Add(pack(randomRow(rand.New(rand.NewPCG(seed, 0)), 1, 2)))
	}
	f.Fuzz(checkAnyData)
}
