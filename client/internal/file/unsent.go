package file

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// The values of syncgate_unsent.state.
const (
	stateWaiting  = 1
	stateDue      = 2
	stateSetApart = 3
)

// readAhead is how many rows' values are read at a time. They may be large.
const readAhead = 50

// marks say what was written to a row: a column's position, or one of the constants below.
type marks []string

const (
	inserted = "*"
	deleted  = "-"
	// leftOut is for INSERT OR REPLACE without a column that only the server can fill.
	leftOut = "?"
	// cutShort is for a row whose merging cells had more writes than fit its upload. The rest have new marks.
	cutShort = "+"
)

func parseMarks(text string) marks {
	return slices.Compact(slices.Sorted(strings.FieldsSeq(text)))
}

func (m marks) has(mark string) bool {
	_, found := slices.BinarySearch(m, mark)
	return found
}

func (m marks) hasColumn(position int) bool { return m.has(strconv.Itoa(position)) }

func (m marks) String() string { return strings.Join(append([]string{""}, m...), " ") }

// unsent is a row of syncgate_unsent, which clients/sql/file.sql explains, with its clock.
type unsent struct {
	id                                int64
	table                             string
	key                               any
	newMarks, frozenMarks             marks
	insertID, state                   int64
	existed, afterRestore, endsCommit bool
	saved                             []byte
	clock                             clock
}

func toUnsent(row sqlite.Row) *unsent {
	return &unsent{
		id: row.Int(0), table: row.Text(1), key: row.At(2), existed: row.Bool(3),
		newMarks: parseMarks(row.Text(4)), frozenMarks: parseMarks(row.Text(5)), insertID: row.Int(6), state: row.Int(7),
		afterRestore: row.Bool(8), endsCommit: row.Bool(9), saved: row.Bytes(10), clock: clockOf(row[11:]),
	}
}

func (u *unsent) has(mark string) bool { return u.newMarks.has(mark) || u.frozenMarks.has(mark) }

func (u *unsent) hasColumn(position int) bool { return u.has(strconv.Itoa(position)) }

func (u *unsent) allMarks() marks { return parseMarks(u.newMarks.String() + u.frozenMarks.String()) }

// isUnchanged reports whether the row would go in another upload just as it did in the last.
func (u *unsent) isUnchanged() bool { return len(u.newMarks) == 0 || u.frozenMarks.has(cutShort) }

// versionSeen returns a cell's version from before the unsent writes.
func (u *unsent) versionSeen(position int) int64 {
	if u.existed {
		return u.clock.versionOr(position, 1)
	}
	return u.clock.versionOr(position, 0)
}

// readUnsent takes one of the conditions in clients/sql/upload.sql.
func (f *File) readUnsent(condition string, args ...any) (rows []*unsent) {
	query := statements.Fill(statements.ReadUnsent, statements.Parts{"condition": condition})
	f.Scan(func(row sqlite.Row) { rows = append(rows, toUnsent(row)) }, query, args...)
	return rows
}

// findUnsent returns those of some rows that have unsent writes, by asMapKey.
func (f *File) findUnsent(table string, keys ...any) map[any]*unsent {
	found := map[any]*unsent{}
	for _, row := range f.ForValues(statements.Fill(statements.ReadUnsent, statements.Parts{"condition": statements.WithKeys}), keys, table) {
		found[asMapKey(row.At(2))] = toUnsent(row)
	}
	return found
}

// write is a row as it goes into an upload.
type write struct {
	table string
	// key is the stored key.
	key     any
	columns []string
	row     packed.Row
	// unsent is nil for a row that is only asked for, or whose write has been dismissed since it was sent.
	unsent *unsent
	// edits is for its merging cells. lastWrites has the parameters of statements.FreezeEdits for them, and leftOver the marks
	// of those with more writes than fit.
	edits      []*syncgatev1.Edit
	lastWrites []sqlite.Row
	leftOver   marks
}

// cell is the value of a column in one row.
type cell struct {
	position int
	value    any
	// isRetiredDefault is set where an insert has left out a column that the app does not know of.
	isRetiredDefault bool
}

// readWrites reads what has been written to some rows of one table.
func (f *File) readWrites(t *Table, rows []*unsent) []write {
	positions := slices.DeleteFunc(t.cellPositions(), func(position int) bool {
		return !slices.ContainsFunc(rows, func(u *unsent) bool { return u.has(inserted) || u.hasColumn(position) })
	})
	cells := f.readCells(t, mapped(rows, func(u *unsent) any { return u.key }), positions)
	writes := make([]write, len(rows))
	for i, u := range rows {
		writes[i] = f.toWrite(t, u, cells[i])
	}
	return writes
}

// readCells returns some cells of each row, or nil where there is no such row.
func (f *File) readCells(t *Table, keys []any, positions []int) [][]cell {
	var letters []string
	var values strings.Builder
	for _, column := range t.columnsAt(positions) {
		letter := column.fill("substr(typeof(t.{{column}}), 1, 1)")
		if column.Retired {
			letter = fmt.Sprintf("iif(t.%s IS %s, 'd', %s)", column.quoted(), cmp.Or(column.Default, "NULL"), letter)
		}
		letters = append(letters, letter)
		values.WriteString(", " + column.fill(statements.CellBytes))
	}
	query := statements.Fill(statements.ReadCells, statements.Parts{
		"table": t.quoted(), "sameKey": t.sameKeySQL(2), "types": sqlite.Concat(letters), "cells": values.String(),
	})
	given := make([]sqlite.Row, len(keys))
	for i, key := range keys {
		given[i] = append(sqlite.Row{i}, t.keyValues(key)...)
	}
	found := make([][]cell, len(keys))
	for _, row := range f.ForRows(query, given) {
		cells := make([]cell, len(positions))
		for i, letter := range row.Text(1) {
			switch cells[i] = (cell{positions[i], row.At(2 + i), letter == 'd'}); letter {
			case 't':
				cells[i].value = string(row.Bytes(2 + i))
			case 'b':
				cells[i].value = append([]byte{}, row.Bytes(2+i)...)
			case 'd':
				cells[i].value = f.One("SELECT " + cmp.Or(t.Columns[positions[i]].Default, "NULL")).At(0)
			}
		}
		found[row.Int(0)] = cells
	}
	return found
}

func (f *File) toWrite(t *Table, u *unsent, cells []cell) write {
	w := write{table: t.Name, key: u.key, unsent: u, row: packed.Row{Kind: packed.Write, Key: t.keyValues(u.key), AfterRestore: u.afterRestore}}
	if cells == nil {
		w.row.Kind = packed.Delete
		// A delete quotes its versions too, so that the server can report the edits that it destroys.
		cells = mapped(slices.Sorted(maps.Keys(u.clock.versions)), func(position int) cell { return cell{position: position} })
	} else if cells = f.cellsToSend(t, u, cells); u.has(inserted) {
		w.row.Kind = packed.Insert
	}
	if u.existed {
		w.row.Length = u.clock.length
	}
	if w.row.Kind == packed.Insert || !u.existed {
		w.row.InsertID = u.insertID
	}
	for _, c := range cells {
		w.columns = append(w.columns, t.Columns[c.position].Name)
		w.row.Values, w.row.Versions = append(w.row.Values, c.value), append(w.row.Versions, u.versionSeen(c.position))
	}
	return w
}

// cellsToSend leaves out of an insert the cells that the app has left out, so that they get the server's defaults.
func (f *File) cellsToSend(t *Table, u *unsent, cells []cell) []cell {
	sent := slices.DeleteFunc(cells, func(c cell) bool {
		column := t.Columns[c.position]
		isLeftOut := c.isRetiredDefault || c.value == nil && (column.ServerDefault || !u.existed && column.Default == "")
		return !u.hasColumn(c.position) && (isLeftOut || !u.has(inserted))
	})
	if u.saved == nil || u.newMarks.has(inserted) {
		return sent
	}
	columns, saved, err := packed.Decode(u.saved)
	f.Fail(err)
	positions := t.positionsOf(columns)
	for i, c := range sent {
		if at := slices.Index(positions, c.position); at >= 0 && err == nil && !u.newMarks.hasColumn(c.position) {
			sent[i].value = saved.Values[at]
		}
	}
	return sent
}

// Pending counts the rows that are still to be sent.
func Pending(s *sqlite.Session) int { return int(s.One(statements.CountPending).Int(0)) }

// Backlog is what is left to do, apart from the pending rows.
type Backlog struct {
	// Waiting counts the refused rows that are to be tried again later.
	Waiting int
	// HasDue is set if a refused row is to be tried now, or a row to be asked for.
	HasDue bool
	// Obstacle names a row that one of the app's constraints keeps out, with the cause.
	Obstacle string
}

// ReadBacklog reads the backlog.
func ReadBacklog(s *sqlite.Session) Backlog {
	row := s.One(statements.ReadBacklog)
	return Backlog{int(row.Int(0)), row.Bool(1), row.Text(2)}
}

// RetryRefused has the next uploads carry the refused rows that wait.
func RetryRefused(s *sqlite.Session) { s.Exec(statements.RetryRefused, stateWaiting) }

// RetrySetApart does the same for the rows that have made a whole upload fail.
func RetrySetApart(s *sqlite.Session) { s.Exec(statements.RetryRefused, stateSetApart) }
