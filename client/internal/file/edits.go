package file

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/syncgate/syncgate/client/internal/packed"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// The server merges a cell of a merging column from the value that each edit started with. The triggers record those in
// syncgate_edits, and this file turns that record into the edits of an upload.

const (
	// writeOverhead is what the gateway counts for each write of an edit.
	writeOverhead = 128
	// maxCellEdits is how many edits of one cell go in an upload. There are several if pulled values came between the writes.
	maxCellEdits = 100
)

// mergingPositions returns those of the columns whose writes are recorded.
func (t *Table) mergingPositions() []int {
	return slices.DeleteFunc(t.cellPositions(), func(position int) bool { return !t.Columns[position].Merges })
}

func (t *Table) editParts(position int) statements.Parts {
	parts := t.sweepParts()
	parts["position"], parts["column"], parts["sameKey"] = strconv.Itoa(position), t.Columns[position].quoted(), t.sameKeySQL(1)
	return parts
}

// learnMerging starts to record the writes to the columns that the server has named. None is ever taken off again, since a
// restore of the server may bring its choice back.
func (f *File) learnMerging(tables []*syncgatev1.DeviceTable) {
	for _, merging := range tables {
		id := findNamed(f.Tables, merging.GetName())
		if id < 0 {
			continue
		}
		t := f.Tables[id]
		added := slices.DeleteFunc(t.positionsOf(merging.GetColumns()), func(position int) bool { return position < 0 || t.Columns[position].Merges })
		if len(added) == 0 {
			continue
		}
		for _, column := range t.columnsAt(added) {
			column.Merges = true
		}
		f.startRecording(t, added)
		f.dropTriggers(id)
		f.createTriggers(id, t)
	}
}

// startRecording is for columns that have begun to merge, and may have unsent writes from before.
func (f *File) startRecording(t *Table, positions []int) {
	for _, position := range positions {
		f.Exec(statements.Fill(statements.NoteUnknownBase, t.editParts(position)))
	}
	if len(positions) > 0 {
		f.noteLastValues(t, f.readUnsent(statements.OfTable, t.Name))
	}
}

func (f *File) noteLastValues(t *Table, rows []*unsent) {
	keys := mapped(rows, func(u *unsent) sqlite.Row { return t.keyValues(u.key) })
	for _, position := range t.mergingPositions() {
		f.ForRows(statements.Fill(statements.NoteLastValues, t.editParts(position)), keys)
	}
}

// entry is a row of syncgate_edits: a cell's value, and the unsent write that came next, if one did.
type entry struct {
	id      int64
	writeID []byte
	hasBase bool
	// If isShortened, value is a string of the bytes between the first head and the last tail of the next entry's value.
	value       any
	isShortened bool
	head, tail  int64
}

func toEntry(row sqlite.Row) entry {
	e := entry{
		id: row.Int(2), writeID: row.Bytes(3), hasBase: row.Bool(4),
		isShortened: row.At(5) != nil, head: row.Int(5), tail: row.Int(6), value: row.At(8),
	}
	if row.Text(7) == "t" {
		e.value = string(row.Bytes(8))
	}
	return e
}

func (e entry) size() int64 { return e.head + e.tail + int64(valueSize(e.value)) }

// addEdits gives some writes to one table their edits. Those of a row stay near maxBytes, and the rest go in later uploads.
func (f *File) addEdits(t *Table, writes []write, maxBytes int64) {
	positions := t.mergingPositions()
	if len(positions) == 0 {
		return
	}
	f.noteLastValues(t, mapped(writes, func(w write) *unsent { return w.unsent }))
	type cellName struct {
		key      any
		position int64
	}
	records := map[cellName][]entry{}
	for _, row := range f.ForValues(statements.ReadEdits, mapped(writes, func(w write) any { return w.key }), t.Name) {
		name, e := cellName{asMapKey(row.At(0)), row.Int(1)}, toEntry(row)
		if e.writeID != nil && !e.hasBase {
			// The row has been inserted anew, so earlier writes no longer count.
			records[name] = nil
		}
		records[name] = append(records[name], e)
	}
	for i := range writes {
		w := &writes[i]
		for _, position := range positions {
			if record := records[cellName{asMapKey(w.key), int64(position)}]; record != nil && !isDelete(*w) {
				w.addCellEdits(t, position, record, maxBytes/int64(len(positions)))
			}
		}
	}
}

// span is an edit, as the indexes in a cell's record of its first write and of the entry after its last.
type span struct{ from, to int }

// chooseSpans returns the oldest edits that fit, with one write at least, and whether they are all.
func chooseSpans(record []entry, bytesLeft int64) (spans []span, hasAll bool) {
	for i, e := range record[:len(record)-1] {
		if e.writeID == nil {
			continue
		}
		last := len(spans) - 1
		startsEdit := last < 0 || spans[last].to < i
		if last >= 0 && startsEdit {
			bytesLeft -= record[spans[last].to].size() + e.size()
		}
		switch {
		case last >= 0 && bytesLeft < 0, startsEdit && len(spans) == maxCellEdits:
			return spans, false
		case startsEdit:
			spans = append(spans, span{i, i + 1})
		default:
			spans[last].to++
		}
		bytesLeft -= writeOverhead
	}
	return spans, true
}

// valuesAt returns the whole values at both ends of each span, by their index in the record.
func valuesAt(record []entry, spans []span) map[int]any {
	values := map[int]any{}
	for _, s := range spans {
		values[s.from], values[s.to] = nil, nil
	}
	var value any
	for i, e := range slices.Backward(record) {
		next, _ := value.(string)
		if value = e.value; e.isShortened {
			middle, _ := e.value.(string)
			size := int64(len(next))
			value = next[:min(e.head, size)] + middle + next[max(size-e.tail, 0):]
		}
		if _, isWanted := values[i]; isWanted {
			values[i] = value
		}
	}
	return values
}

func (w *write) addCellEdits(t *Table, position int, record []entry, maxBytes int64) {
	spans, hasAll := chooseSpans(record, maxBytes)
	if spans == nil {
		return
	}
	column, values, end := t.Columns[position].Name, valuesAt(record, spans), spans[len(spans)-1].to
	for _, s := range spans {
		edit := &syncgatev1.Edit{
			Column: column, WriteIds: mapped(record[s.from:s.to], func(e entry) []byte { return e.writeID }), Value: packed.EncodeValue(values[s.to]),
		}
		if record[s.from].hasBase {
			edit.Base = packed.EncodeValue(values[s.from])
		}
		w.edits = append(w.edits, edit)
	}
	w.lastWrites = append(w.lastWrites, sqlite.Row{w.table, w.key, position, record[end-1].id})
	at, last := slices.Index(w.columns, column), w.edits[len(w.edits)-1]
	if !hasAll {
		w.leftOver = append(w.leftOver, strconv.Itoa(position))
	}
	if at >= 0 && !hasAll {
		w.row.Values[at] = values[end]
	}
	if at >= 0 && bytes.Equal(packed.EncodeValue(w.row.Values[at]), last.GetValue()) {
		last.Value = nil
	}
}
