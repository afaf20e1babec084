package builtin

import (
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// This file is the merge rule of docs/architecture.md. It only decides, and changes nothing.

type operation int

const (
	opNone operation = iota
	opInsert
	opUpdate
	opDelete
)

// plan is what to do with one pushed row. With opNone and no refusal, the row is stale: it has lost, or changes nothing.
type plan struct {
	op      operation
	refusal *pushed.Refusal
	// length is the server's causal length after the write.
	length int64
	// newLife is set for an insert, also one over a row that the device has deleted and inserted again. The versions of the
	// row's cells start again.
	newLife bool
	// writes has the cells that have won, in the order of their columns.
	writes []cellWrite
	// serverChosen has cells that have won but are not written, such as those of a generated column. The device is sent
	// the server's value.
	serverChosen []cellWrite
	// toDefault has the columns that go back to their defaults.
	toDefault []*column
	// respelled has the columns of the key that are written too, in the device's new spelling.
	respelled []*column
	// droppedColumn names a column that the device has written and the table no longer has.
	droppedColumn string
	// resetsDevice is set if the device has a cell that would beat the server's, and is not taken. Only sending the whole row
	// at a higher length can put that right.
	resetsDevice bool
	// hasMergedCells is set if the row's cells were merged, even if that changes nothing. Its edits then count as landed.
	hasMergedCells bool
}

type cellWrite struct {
	column *column
	payload.Cell
	// raised is set if the cell got a higher version than the device gave it. The device must then be sent the cell.
	raised bool
	// merged is set if the value is a merge of the device's with another. It counts as the server's write.
	merged bool
}

// merge decides what a pushed row does to the stored one. The higher causal length wins. At equal lengths, mergeCells decides.
func (t *tableAccess) merge(in pushed.Intent, row *storedRow, d deviceState) plan {
	length := in.Length - d.offset
	if in.HasNoClocks() {
		length = row.length
		if row.alive() == in.Deletes() {
			length++
		}
	}
	var stale plan
	switch {
	case length-row.length > pushed.MaxClockJump:
		return plan{refusal: pushed.OutOfRange()}

	case row.alive() && !row.visible:
		// A write to a hidden row is denied, unless it is only an old one that is sent again.
		repeatsOwnInsert := d.repeat && row.writer == d.id && length == row.length
		repeatsOldDelete := in.Deletes() && length < row.length && in.Length <= d.usedLength
		if repeatsOwnInsert || repeatsOldDelete {
			return stale
		}
		return plan{refusal: pushed.Denied()}

	case in.Deletes():
		if row.alive() && length > row.length {
			return plan{op: opDelete, length: length}
		}
		return stale

	case row.alive():
		if length < row.length {
			return stale
		}
		return t.mergeCells(in, row, d, plan{op: opUpdate, length: length, newLife: length > row.length})

	// From here on the server has no live row with this key.
	case !in.HasNoClocks() && in.Length <= d.usedLength:
		// The write is from before the device's own tombstone.
		return stale

	case length < row.length && (d.held || !d.ledgerIsComplete):
		// The device has edited a row that someone else has deleted meanwhile.
		return stale
	}
	// The device never had the deleted row, so this is a new one that happens to have its key, whatever the lengths say.
	return t.mergeCells(in, row, d, plan{op: opInsert, length: max(length, row.length+1), newLife: true})
}

// mergeCells adds the cells that win to a plan. In a new life, all of them do.
func (t *tableAccess) mergeCells(in pushed.Intent, row *storedRow, d deviceState, p plan) plan {
	cells, droppedColumn, refusal := t.matchColumns(in)
	if refusal == nil {
		refusal = t.refusePartlyLanded(in, d)
	}
	if refusal != nil || d.repeatsInsert(in, p) {
		return plan{refusal: refusal}
	}
	p.writes, p.droppedColumn, p.hasMergedCells = make([]cellWrite, 0, len(in.Cells)), droppedColumn, true
	for _, col := range t.cells {
		w := cells[col.index]
		// A row can mix cells with clocks and without. Those with clocks only count in the life that they were written in.
		isFromAnotherLife := in.HasNoClocks() && w.Version > 0 && in.ClockedLength-d.offset != p.length
		if w.column == nil || isFromAnotherLife {
			if in.Replaces && p.op == opUpdate && !col.Generated {
				p.toDefault = append(p.toDefault, col)
			}
			continue
		}
		if d.isPlaceholder(row, w) {
			continue
		}
		sent, currentVersion := w.Cell, int64(0)
		verdict, refusal := t.mergeEdits(&w, in, row, d, &p)
		if p.newLife {
			w.Version, verdict = max(w.Version, 1), wins
		} else if currentVersion = row.version(col); verdict == byDefaultRule {
			verdict = t.mergeCell(&w, in, row, d)
		}
		switch {
		case refusal != nil:
			return plan{refusal: refusal}
		case verdict == loses:
		case w.Version-currentVersion > pushed.MaxClockJump:
			return plan{refusal: pushed.OutOfRange()}
		case verdict == winsButIsNoEdit:
			p.resetsDevice = true
		case col.Generated, p.op == opInsert && sent.Value.IsNull() && t.nullMeansDefault(col, sent, in):
			p.serverChosen = append(p.serverChosen, w)
		default:
			p.writes = append(p.writes, w)
		}
	}
	if !p.newLife && len(p.writes) == 0 && p.toDefault == nil {
		// Without a write no clock moves, so the server's values cannot go back to the device at higher versions.
		p.op, p.resetsDevice = opNone, p.resetsDevice || p.serverChosen != nil && !in.HasNoClocks()
	}
	return p
}

// nullMeansDefault reports whether a NULL in a new row stands for the column's default. A device sends every column of a
// new row, also those that the app has left out. A write without clocks only has the columns that its caller meant.
func (t *tableAccess) nullMeansDefault(col *column, cell payload.Cell, in pushed.Intent) bool {
	return !in.HasNoClocks() && (col.NotNull && col.HasDefault || !t.insertable[col.index] || col.defaultWhenNull && cell.Version == 1)
}

// cellVerdict is the outcome of merging one cell.
type cellVerdict int

const (
	loses cellVerdict = iota
	wins
	// winsButIsNoEdit is a cell that would win by its version, although nobody wrote it.
	winsButIsNoEdit
	// byDefaultRule is a cell that mergeEdits leaves to mergeCell.
	byDefaultRule
)

// mergeCell merges one cell of a live row: the higher version wins, and then the greater value. It raises w's version
// where the cell must win without having the higher one.
func (t *tableAccess) mergeCell(w *cellWrite, in pushed.Intent, row *storedRow, d deviceState) cellVerdict {
	if d.sent != nil {
		return t.mergeOfflineCell(w, row, d)
	}
	col := w.column
	current, lastWrite, readable := payload.Cell{Version: row.version(col)}, row.lastWrite(col), t.readable[col.index]
	if readable {
		current.Value = row.deviceValue(col)
	}
	differs := !readable || w.Value != current.Value
	if in.HasNoClocks() && w.Version == 0 {
		w.Version = current.Version + 1
		if differs {
			return wins
		}
		return loses
	}
	// Some versions are not anyone's edit: a change of the column's type, and the server's rework of this device's last write.
	// Say the device writes "zoe" at 2, and a trigger makes that "Zoe" at 3. Before it pulls, the device writes "Abe" at 3. By
	// value that would lose the tie, although it is the later edit.
	serverVersions := row.rewritesAfter(col, d.generation)
	if lastWrite.writer == -d.id && !d.repeat {
		serverVersions++
	}
	losesOnlyToServer := differs && w.Version <= current.Version && w.Version > max(current.Version-serverVersions, 1)
	// Breaking a tie by value would reveal something of a column that the role may not read.
	tiesWithUnreadable := !readable && w.Version == current.Version && lastWrite.writer != d.id
	switch origin := d.originOf(*w, row, differs); {
	case losesOnlyToServer || tiesWithUnreadable || origin == pushed.Edited:
		w.Version, w.raised = current.Version+1, true
	case readable && !w.Beats(current), !readable && w.Version <= current.Version:
		return loses
	case origin == pushed.NotEdited:
		return winsButIsNoEdit
	}
	return wins
}
