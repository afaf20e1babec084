package adapter

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/internal/rowindex/runs"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// PushedRow is one row of a push. It points into the payloads and copies no cell, so that a large push is not held twice.
type PushedRow struct {
	Table string
	Key   payload.Key
	// Refusal is set while the engine's last attempt at the row has failed.
	Refusal *pushed.Refusal

	from *pgapply.Writes
	// runs has the row's changes in the order in which they came. The first waitingRuns of them are in from.Waiting.
	runs        []runs.Run
	waitingRuns int32

	// Fresh is set if the row is in this push, and Waited if it was refused earlier and is being tried again. It can be both.
	Fresh, Waited bool
	// IsRetry is set by an engine that tries the row more than once in this transaction.
	IsRetry bool
}

// ReadRows groups the cells of a push into rows, and the rows by table. Both are in the order in which they first appear.
func ReadRows(w pgapply.Writes) (tables [][]*PushedRow) {
	type rowName struct {
		table string
		key   payload.Key
	}
	waiting, fresh := rowindex.Of(w.Waiting).Runs, rowindex.Of(w.Fresh).Runs
	tableAt, rows := map[string]int{}, map[rowName]*PushedRow{}
	rowOf := func(changes *payload.Payload, run runs.Run) *PushedRow {
		first := changes.At(int(run.Position))
		table := shortName(first.Table)
		name := rowName{payload.FoldName(table), first.Key}
		if row := rows[name]; row != nil {
			return row
		}
		at, known := tableAt[name.table]
		if !known {
			at = len(tables)
			tableAt[name.table], tables = at, append(tables, nil)
		}
		row := &PushedRow{Table: table, Key: first.Key, from: &w}
		rows[name], tables[at] = row, append(tables[at], row)
		return row
	}
	for i, run := range waiting {
		row := rowOf(w.Waiting, run)
		row.Waited = true
		row.addRun(waiting, i)
		row.waitingRuns++
	}
	for i, run := range fresh {
		row := rowOf(w.Fresh, run)
		row.Fresh = true
		// A change with clocks is safe to merge twice. One without would be applied again, so a repeated push drops it.
		if run.CausalLength > 0 || !w.Repeat {
			row.addRun(fresh, i)
		}
	}
	return tables
}

// addRun adds the run i of a payload's index. Most rows have just one, which shares the index's memory.
func (r *PushedRow) addRun(all []runs.Run, i int) {
	if r.runs == nil {
		r.runs = all[i : i+1 : i+1]
	} else {
		r.runs = append(r.runs, all[i])
	}
}

// shortName bounds a name from a device, which is stored with a refused row. PostgreSQL's names have 63 bytes at most, so a
// longer one is unknown anyway. The digest keeps two such names apart.
func shortName(name string) string {
	const maxBytes, keptBytes = 255, 64
	if len(name) <= maxBytes {
		return name
	}
	if column, block := stock.SplitBlock(name); block != "" && len(column) <= keptBytes {
		return name
	}
	return fmt.Sprintf("%s…%.8x", strings.ToValidUTF8(name[:keptBytes], ""), sha256.Sum256([]byte(payload.FoldName(name))))
}

// eachChange calls visit with the row's changes, in the order in which they came.
func (r *PushedRow) eachChange(visit func(payload.Change)) {
	for i, run := range r.runs {
		if i < int(r.waitingRuns) {
			rowindex.EachChange(r.from.Waiting, run, visit)
		} else {
			rowindex.EachChange(r.from.Fresh, run, visit)
		}
	}
}

// Intent reads the row's cells, and merges them into what the device wants the row to be.
func (r *PushedRow) Intent() pushed.Intent {
	cells := 0
	for _, run := range r.runs {
		cells += int(run.Changes)
	}
	builder := pushed.NewIntentBuilder(cells)
	var base payload.Value
	var editID edits.ID
	followsBase := false
	r.eachChange(func(c payload.Change) {
		id, isBase := edits.ParseBaseCell(c.Column)
		cell := payload.Cell{Value: c.Value, Version: c.ColumnVersion}
		switch {
		case !builder.AddLength(c.CausalLength) || c.Column == payload.RowMarker:
		case isBase:
			base, editID = c.Value, id
		case followsBase:
			builder.AddEdit(payload.FoldName(shortName(c.Column)), cell, base, editID)
		default:
			builder.AddCell(payload.FoldName(shortName(c.Column)), cell)
		}
		followsBase = isBase
	})
	return builder.Intent()
}

// IsDelete is Intent().Deletes(), without reading any cell.
func (r *PushedRow) IsDelete() bool {
	var builder pushed.IntentBuilder
	for _, run := range r.runs {
		builder.AddLength(run.CausalLength)
	}
	return builder.Intent().Deletes()
}

// IsRepeat reports whether nothing is left of the row: it had only changes without clocks, in a push that came before.
func (r *PushedRow) IsRepeat() bool { return r.runs == nil }

// EndsWithoutClocks reports whether the row's last change has no clocks.
func (r *PushedRow) EndsWithoutClocks() bool { return r.lastRun().CausalLength < 1 }

func (r *PushedRow) lastRun() runs.Run { return r.runs[len(r.runs)-1] }

// FirstVersion returns the lowest of the device's own versions at which it made the row's changes.
func (r *PushedRow) FirstVersion() int64 {
	first := int64(math.MaxInt64)
	r.eachChange(func(c payload.Change) { first = min(first, c.DBVersion) })
	return first
}

// Join takes over the changes of another row whose key PostgreSQL finds equal, such as "rome" and "Rome". They count in
// the order in which they came, and the spelling that came last becomes the key. Neither row may have waited.
func (r *PushedRow) Join(other *PushedRow) {
	if other.lastRun().Position > r.lastRun().Position {
		r.Key = other.Key
	}
	r.runs = slices.Concat(r.runs, other.runs)
	slices.SortFunc(r.runs, func(a, b runs.Run) int { return cmp.Compare(a.Position, b.Position) })
}

// NotePushedTable tells the adapters that the device has a table under this name.
func NotePushedTable(l *ledger.Ledger, name string, keyColumns int) {
	stock.NotePushedTable(&l.Adapter, ledger.TableName{Name: name, KeyColumns: int64(keyColumns)})
}
