package client_test

import (
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestAThousandChangesOfSubsetGrowNeitherTheFileNorTheLedger(t *testing.T) {
	t.Parallel()
	server, options := serveNotes(t)
	server.Exec("INSERT INTO notes SELECT n, 'ann', n % 2 FROM generate_series(1, 6) n")
	d := newFile(t)
	d.db.SetMaxOpenConns(1)
	d.exec("PRAGMA synchronous = OFF").open(options)
	subsets := []client.Subset{{"notes": {Where: client.Where{"body": "0"}}}, {"notes": {Where: client.Where{"body": []int{1}}, Columns: []string{}}}}
	var pages, bytes [2]int64
	for turn := range 1100 {
		testkit.Check(t, errors.Join(d.SetSubset(t.Context(), subsets[turn%2]), d.Sync(t.Context())))
		if turn%1000 == 99 {
			testkit.Check(t, d.db.QueryRow("PRAGMA page_count").Scan(&pages[turn/1000]))
			bytes[turn/1000] = server.Query("SELECT length(ledger) + length(record) FROM syncgate.devices, syncgate.clients")[0][0].Integer()
		}
	}
	// Cursors have grown by a digit, and the ledger's snapshot lists the running transactions of other tests.
	if pages[1] > pages[0] || bytes[1] > bytes[0]+40 {
		t.Errorf("the file has had %d pages, and the server's record %d bytes", pages, bytes)
	}
	d.expect("SELECT id FROM notes WHERE body IS NULL", "1", "3", "5")
}

func TestOpenSetsTheSubsetOnlyIfItIsGivenOne(t *testing.T) {
	t.Parallel()
	server, options := serveNotes(t)
	server.Exec("ALTER TABLE notes ADD due timestamptz; UPDATE notes SET due = '2026-01-01 12:00Z' WHERE id = 'n2'")
	noon := time.Date(2026, 1, 1, 14, 0, 0, 0, time.FixedZone("", 2*3600))
	d := newFile(t)
	for _, step := range []struct {
		subset client.Subset
		want   string
	}{
		{client.Subset{"notes": {Where: client.Where{"due": client.Compare{"gte": noon, "lte": &noon}}}}, "n2"},
		{nil, "n2"},
		{client.Subset{}, "n1 n2"},
	} {
		options.Subset = step.subset
		testkit.Check(t, d.open(options).Sync(t.Context()))
		d.expect("SELECT id FROM notes", strings.Fields(step.want)...)
	}
}

func TestASubsetOfTheWrongFormFailsAtOnce(t *testing.T) {
	t.Parallel()
	d := newFile(t).open(nowhere)
	for want, value := range map[string]any{
		"has a struct {} for": struct{}{}, "has a float64 for": math.NaN(), "not UTF-8": "\xff", "the limit is 100000": strings.Repeat("x", 100_000),
	} {
		expectError(t, d.SetSubset(t.Context(), client.Subset{"notes": {Where: client.Where{"body": value}}}), client.ErrInvalidArgument, want)
	}
	expectError(t, json.Unmarshal([]byte(`{"t": {"where": {"n": {"gt": 1}, "n": {"lt": 9}}}}`), &client.Subset{}), client.ErrInvalidArgument, `"n" twice`)
}

func TestASubsetSurvivesJSON(t *testing.T) {
	t.Parallel()
	const text = `{"a":false,"b":{"where":{"n":{"gt":9007199254740993},"s":["x",null]},"via":"p","columns":[]},"c":{}}`
	var subset client.Subset
	testkit.Check(t, json.Unmarshal([]byte(text), &subset))
	if again, err := json.Marshal(subset); err != nil || string(again) != text {
		t.Errorf("got %s, %v", again, err)
	}
}
