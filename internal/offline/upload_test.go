package offline_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

const limit = 1 << 20

func uploadOf(runs ...*syncgatev1.Rows) *syncgatev1.Upload {
	return &syncgatev1.Upload{Id: make([]byte, 16), FileId: make([]byte, 16), Number: 1, Rows: runs}
}

// randomRun returns rows of the table Notes that an upload may have, and their run.
func randomRun(random *rand.Rand) (rows []packed.Row, run *syncgatev1.Rows) {
	kinds := []packed.Kind{packed.Write, packed.Insert, packed.Delete, packed.Want, packed.Dismiss}
	var w packed.Writer
	for i := range 1 + random.Int64N(6) {
		row := packed.Row{
			Kind: kinds[random.IntN(len(kinds))], Key: []payload.Value{payload.Integer(i)}, Length: 1 + 2*random.Int64N(3),
			Cells: []payload.Cell{
				{Value: payload.Text(strings.Repeat("x", random.IntN(20))), Version: random.Int64N(3)},
				{Value: payload.Float(random.Float64()), Version: random.Int64N(1 << 53)},
			},
		}
		w.Add("Notes", []string{"Body", "rank"}, row)
		rows = append(rows, row)
	}
	return rows, w.Runs[0]
}

func TestUploadedRowsAreFoundByTheirKeys(t *testing.T) {
	for seed := range uint64(200) {
		rows, run := randomRun(rand.New(rand.NewPCG(seed, 0)))
		upload, err := offline.DecodeUpload(uploadOf(run), limit)
		if err != nil || len(upload.Rows) != len(rows) {
			t.Fatalf("seed %d: got %+v and %v", seed, upload, err)
		}
		for i, want := range rows {
			got := upload.Row("NOTES", payload.NewKey(want.Key...))
			if got != upload.Rows[i] || got.Kind != want.Kind || got.Length != want.Length || !slices.Equal(got.Cells, want.Cells) ||
				got.VersionSeen("body") != want.Cells[0].Version {
				t.Fatalf("seed %d: %+v came back as %+v", seed, want, got)
			}
		}
	}
}

// checkAnyRows checks that an upload is refused, or gives cells that are well formed and within the limit.
func checkAnyRows(t *testing.T, data []byte) {
	t.Helper()
	const small = 1500
	upload, err := offline.DecodeUpload(uploadOf(&syncgatev1.Rows{Table: "Notes", KeySize: 1, Columns: []string{"Body", "rank"}, Data: data}), small)
	if err != nil {
		if !strings.HasPrefix(err.Error(), "rows[0]: ") {
			t.Fatalf("%x: the error does not say where: %v", data, err)
		}
		return
	}
	cells, err := payload.Decode(upload.Changes.Encode(), limit)
	if err != nil || cells.Len() < len(upload.Rows) || cells.Size() > small {
		t.Fatalf("%x gave %d rows, whose cells take %d bytes and decode with %v", data, len(upload.Rows), upload.Changes.Size(), err)
	}
}

func TestDamagedUploadIsRefusedOrWellFormed(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		_, run := randomRun(random)
		data := run.GetData()
		checkAnyRows(t, data[:random.IntN(len(data))])
		data[random.IntN(len(data))] = byte(random.Uint32())
		checkAnyRows(t, data)
	}
}

func FuzzDecodeUpload(f *testing.F) {
	for seed := range uint64(10) {
		_, run := randomRun(rand.New(rand.NewPCG(seed, 0)))
		f.Add(run.GetData())
	}
	f.Fuzz(checkAnyRows)
}

// Each cell repeats its row's key, so these 100 kB would take 200 MB.
func TestSmallUploadCannotExpandPastTheLimit(t *testing.T) {
	var columns []string
	for i := range 2000 {
		columns = append(columns, fmt.Sprint("c", i))
	}
	var w packed.Writer
	w.Add("t", columns, packed.Row{Kind: packed.Insert, Key: []payload.Value{payload.Blob(make([]byte, 100_000))}, Cells: make([]payload.Cell, len(columns))})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := offline.DecodeUpload(uploadOf(w.Runs...), limit)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, payload.ErrTooLarge) || allocated > 2*limit {
		t.Errorf("allocated %d bytes and returned %v", allocated, err)
	}
}

// The gateway reserves memory by ExpandedSize, so a small upload that expands greatly must not pass for a small one.
func TestExpandedSizeCoversTheCells(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		text := func(most int) string { return strings.Repeat("x", 1+random.IntN(1+random.IntN(most))) }
		table, columns := text(255), make([]string, random.IntN(40))
		for i := range columns {
			columns[i] = fmt.Sprint(i, text(250))
		}
		var w packed.Writer
		for i := range 1 + random.IntN(5) {
			key := payload.Text(fmt.Sprint(i, text([]int{1, 5000}[seed%2])))
			w.Add(table, columns, packed.Row{Kind: packed.Insert, Key: []payload.Value{key}, Cells: make([]payload.Cell, len(columns))})
		}
		message := uploadOf(w.Runs...)
		upload, err := offline.DecodeUpload(message, 4*limit)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if got, cells := offline.ExpandedSize(message), int64(upload.Changes.Size()); got < cells {
			t.Fatalf("seed %d: ExpandedSize is %d, and the cells take %d bytes", seed, got, cells)
		}
	}
}
