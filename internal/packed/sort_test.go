package packed_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
)

func TestOnlyLongRunsOfWritesAreSortedAndNoRowChanges(t *testing.T) {
	for name, c := range map[string]struct {
		rows     int
		columns  []string
		isSorted bool
	}{
		"long": {1500, []string{"body"}, true}, "short": {500, []string{"body"}, false}, "only keys": {1500, nil, false},
	} {
		var w packed.Writer
		var want []string
		for i, n := range rand.New(rand.NewPCG(1, 2)).Perm(c.rows) {
			if i == 100 {
				// Rows go on in the new memory, as a run of their own.
				w.Grow(1 << 20)
			}
			row := packed.Row{Kind: packed.Write, Key: []payload.Value{payload.Text(fmt.Sprint(n))}, Length: int64(1 + n%2*2), Cells: []payload.Cell{}}
			for range c.columns {
				row.Cells = append(row.Cells, payload.Cell{Value: values[n%len(values)], Version: 1})
			}
			w.Add("notes", c.columns, row)
			want = append(want, fmt.Sprint(row.Key[0].Data(), " ", row))
		}
		if w.SortLongRuns(); c.isSorted {
			slices.Sort(want[100:])
		}
		var got []string
		for _, run := range w.Runs {
			if err := packed.Read(run, func(row packed.Row) error {
				got = append(got, fmt.Sprint(row.Key[0].Data(), " ", row))
				return nil
			}); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: the rows differ, or their order does", name)
		}
	}
}
