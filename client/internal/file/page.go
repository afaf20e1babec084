package file

import (
	"errors"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// chunkRows is how many rows are decoded at a time, which keeps few of them in memory.
const chunkRows = 1000

// errRolledBack says that one of the app's triggers has ended the transaction for a row. The page must be applied again.
var errRolledBack = errors.New("a trigger has rolled the page back")

// pageWriter stores the rows of a page. The server has merged them, so they replace all but the device's unsent writes.
type pageWriter struct {
	*File
	// With obstacles, each row is stored by itself, and one that the app's constraints or triggers refuse is left out and
	// asked for again later. The map outlasts a transaction that such a row has ended, for the next attempt to skip it.
	obstacles map[rowName]string
	// These say of a table whether it has unsent rows, and clocks, once that is known.
	hasUnsent, hasClocks map[*Table]bool
	count                int
}

type keyedRow struct {
	packed.Row
	storedKey any
}

func keysOf(rows []keyedRow) []any {
	return mapped(rows, func(row keyedRow) any { return row.storedKey })
}

func (p *pageWriter) store(run *syncgatev1.Rows) {
	t := p.findTable(run.GetTable())
	// A table whose key has changed on the server is fetched again once the app has the new one.
	if t == nil || len(t.Key) != int(run.GetKeySize()) {
		return
	}
	positions, reader := t.positionsOf(run.GetColumns()), packed.NewReader(run)
	for chunk := reader.Next(chunkRows); len(chunk) > 0; chunk = reader.Next(chunkRows) {
		p.count += len(chunk)
		rows := mapped(chunk, func(row packed.Row) keyedRow { return keyedRow{row, p.storedKey(t, row.Key)} })
		for len(rows) > 0 {
			kind, count := rows[0].Kind, 1
			for count < len(rows) && rows[count].Kind == kind {
				count++
			}
			if kind == packed.Write {
				p.write(t, positions, rows[:count])
			} else {
				p.remove(t, keysOf(rows[:count]), kind == packed.Left)
			}
			rows = rows[count:]
		}
	}
	p.Fail(reader.Err())
}

// remove skips the rows with an unsent write. The server tells the device again when it gets that write.
// areLeaving tells the app's triggers that the rows may still exist.
func (p *pageWriter) remove(t *Table, keys []any, areLeaving bool) {
	if len(keys) == 0 {
		return
	}
	p.Exec(statements.MarkLeaving, areLeaving)
	queued := p.unsentAmong(t, keys)
	removable := slices.DeleteFunc(slices.Clone(keys), func(key any) bool { return queued[asMapKey(key)] != nil })
	p.attempt(t, removable, func(from, to int) {
		p.deleteRows(t, removable[from:to]...)
		p.deleteByKeys("syncgate_clocks", t.Name, removable[from:to]...)
	})
}

func (p *pageWriter) write(t *Table, positions []int, rows []keyedRow) {
	keys := keysOf(rows)
	if p.Sweep != 0 {
		p.ForRows(statements.NoteSeen, mapped(keys, func(key any) sqlite.Row { return sqlite.Row{t.Name, key} }))
	}
	queued := p.unsentAmong(t, keys)
	plain := make([]keyedRow, 0, len(rows))
	for _, row := range rows {
		// An unsent cell keeps its value and its version, so that the server sees the collision. If the device has inserted
		// or deleted the row, or this is another life of it, that goes for the whole row.
		switch own := queued[asMapKey(row.storedKey)]; {
		case own == nil:
			plain = append(plain, row)
		case own.existed && !own.has(inserted) && !own.has(deleted) && own.clock.length == row.Length:
			p.upsert(t, mapped(positions, func(position int) int {
				if own.hasColumn(position) {
					return -1
				}
				return position
			}), row)
		}
	}
	p.upsert(t, positions, plain...)
}

// upsert takes the position -1 for each value that is to be left out.
func (p *pageWriter) upsert(t *Table, positions []int, rows ...keyedRow) {
	used := slices.DeleteFunc(slices.Clone(positions), func(position int) bool { return position < 0 })
	action := "NOTHING"
	if len(used) > 0 {
		action = "UPDATE SET " + strings.Join(mapped(t.columnsAt(used), func(c *Column) string { return c.fill("{{column}} = excluded.{{column}}") }), ", ")
	}
	query := statements.Fill(statements.UpsertRows, statements.Parts{
		"table": t.quoted(), "columns": t.listAt(slices.Concat(t.Key, used)), "key": t.listAt(t.Key), "action": action,
	})
	p.attempt(t, keysOf(rows), func(from, to int) {
		p.ForRows(query, mapped(rows[from:to], func(row keyedRow) sqlite.Row {
			values := append(make(sqlite.Row, 0, len(t.Key)+len(used)), row.Key...)
			for i, position := range positions {
				if position >= 0 {
					values = append(values, row.Values[i])
				}
			}
			return values
		}))
		p.storeClocks(t, positions, rows[from:to], len(t.Key)+len(used) == len(t.Columns))
	})
}

func (p *pageWriter) storeClocks(t *Table, positions []int, rows []keyedRow, areWhole bool) {
	hasClocks := p.has(p.hasClocks, statements.HasClocks, t)
	var known map[any]clock
	if hasClocks && !areWhole {
		known = p.readClocks(t.Name, keysOf(rows))
	}
	var clocks []keyedClock
	for _, row := range rows {
		if !hasClocks && row.Versions == nil {
			continue
		}
		c := known[asMapKey(row.storedKey)]
		if c.length != row.Length {
			c = newClock(row.Length)
		}
		for i, position := range positions {
			if position >= 0 {
				c.versions[position] = row.Version(i)
			}
		}
		clocks = append(clocks, keyedClock{row.storedKey, c})
	}
	p.writeClocks(t.Name, clocks...)
	p.hasClocks[t] = hasClocks || len(clocks) > 0
}

func (p *pageWriter) has(known map[*Table]bool, query string, t *Table) bool {
	if _, isKnown := known[t]; !isKnown {
		known[t] = p.One(query, t.Name).Bool(0)
	}
	return known[t]
}

// unsentAmong is for rows that have changed on the server. A refused write to one may now land or lose, so it is due again.
func (p *pageWriter) unsentAmong(t *Table, keys []any) map[any]*unsent {
	if len(keys) == 0 || !p.has(p.hasUnsent, statements.HasUnsent, t) {
		return nil
	}
	queued := p.findUnsent(t.Name, keys...)
	var waiting []any
	for _, u := range queued {
		if u.state == stateWaiting {
			waiting = append(waiting, u.id)
		}
	}
	p.ForValues(statements.SetState, waiting, stateDue)
	return queued
}

// attempt changes the rows with some keys: all at once, or one by one if there are obstacles.
func (p *pageWriter) attempt(t *Table, keys []any, change func(from, to int)) {
	if p.obstacles == nil {
		if len(keys) > 0 {
			change(0, len(keys))
		}
		return
	}
	for i, key := range keys {
		name := nameRow(t.Name, key)
		if p.obstacles[name] == "" && p.Err() == nil {
			p.obstacles[name] = p.findObstacle(func() { change(i, i+1) })
		}
		if obstacle := p.obstacles[name]; obstacle != "" {
			p.ForRows(statements.Want, []sqlite.Row{{t.Name, key, 0, obstacle}})
		} else {
			delete(p.obstacles, name)
		}
	}
}

// findObstacle makes a change, or else undoes it and returns SQLite's message.
func (p *pageWriter) findObstacle(change func()) string {
	p.Exec("SAVEPOINT syncgate_row")
	defer p.Exec("RELEASE syncgate_row")
	err := p.Try(change)
	if !fault.Has(err, fault.SQL) {
		p.Fail(err)
		return ""
	}
	if p.HasRolledBack() {
		p.Fail(errRolledBack)
	}
	p.Exec("ROLLBACK TO syncgate_row")
	// Some drivers put the name of the result code before the message, which has it too.
	return strings.TrimPrefix(err.Error(), "constraint failed: ")
}
