package builtin

import (
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// This file is the merge rule for an offline client, which says outright whether a row is an insert, an edit or a delete,
// and has the server's own lengths. So it needs none of the guesses in merge.go and returning_devices.go.

// planOffline decides what an uploaded row does to the stored one, and notes its conflicts.
func (p *push) planOffline(t *tableAccess, record *ledger.Table, a *attempt) plan {
	row, sent := a.before, p.offline.Upload.Row(a.Table, a.Key)
	sent.ResetOutcome()
	known, _ := t.deviceKey(&row.clock)
	a.sent, a.misspelled = sent, row.id != 0 && !isSameOnDevices(known, a.Key)
	a.device = deviceState{id: p.device.ID, generation: record.Generation, sent: sent, record: record, landed: a.landed, mergeBytesLeft: &p.mergeBytesLeft}
	if record.Held.Contains(uint64(row.id)) && !record.Owed.Contains(uint64(row.id)) {
		a.device.held, a.device.lastPull = true, p.ledger.Snapshot
	}
	switch {
	case sent.OnlyAsks() || sent.CancelsInsert() && !sent.LandedBefore:
		return plan{}
	case sent.NewLength()-row.length > pushed.MaxClockJump:
		return plan{refusal: pushed.OutOfRange()}
	case row.alive() && !row.visible:
		return plan{refusal: pushed.Denied()}
	case sent.Kind == packed.Delete:
		return p.planOfflineDelete(t, a)
	case row.alive():
		return p.planOfflineWrite(t, a, known)
	case sent.Kind == packed.Insert && !sent.LandedBefore:
		return t.mergeCells(a.intent, row, a.device, plan{op: opInsert, length: max(sent.NewLength(), row.length+1), newLife: true})
	case sent.Kind == packed.Write && sent.AfterRestore && !record.HasHad(row.id):
		// Whether the key has a tombstone plays no part, since that would tell the caller of a key that it may never have seen.
		return plan{refusal: pushed.Refuse(pgapply.ReasonConstraint,
			"the server was restored to a point where it lacks this row; the edit waits until the row's writer sends it again")}
	}
	sent.Outcome.LostToDelete = true
	return plan{}
}

func (p *push) planOfflineDelete(t *tableAccess, a *attempt) plan {
	row, sent := a.before, a.sent
	switch {
	case p.awaitsNewSpelling(a.PushedRow):
		return plan{refusal: pushed.AwaitsNewSpelling()}
	case !row.alive() || p.newSpellings[a.PushedRow] != nil:
		return plan{}
	case a.misspelled || sent.Length < row.length && !sent.CancelsInsert():
		// It is not the row that the device has deleted: someone has inserted it again since, or respelled its key.
		sent.Outcome.LostToDelete = true
		return plan{}
	}
	p.noteOverwritten(t, a)
	return plan{op: opDelete, length: row.length + 1}
}

// planOfflineWrite is for an insert or an edit that meets a visible row. known is the key under which devices have that.
func (p *push) planOfflineWrite(t *tableAccess, a *attempt, known payload.Key) plan {
	row, sent, sameLife := a.before, a.sent, plan{op: opUpdate, length: a.before.length}
	if removal := p.deleteOf(t, known); a.misspelled && removal != nil {
		if old := p.offline.Upload.Row(removal.Table, removal.Key); old.Kind == packed.Delete && old.Length >= row.length {
			// The two are a change of key, such as "rome" to "Rome". The row is updated in place, so that its children stay.
			p.newSpellings[removal], a.changesSpelling, a.device.respelledFrom = a.PushedRow, true, old
			return t.withNewKey(t.mergeCells(a.intent, row, a.device, sameLife), a)
		}
	}
	switch isInsert := sent.Kind == packed.Insert; {
	case !isInsert && sent.Length < row.length && !a.misspelled:
		sent.Outcome.LostToDelete = true
		return plan{}
	case isInsert && sent.Length >= row.length && !sent.LandedBefore && !a.misspelled:
		// The device has deleted this very row, and inserted the key again.
		p.noteOverwritten(t, a)
		return t.mergeCells(a.intent, row, a.device, plan{op: opUpdate, length: sent.NewLength(), newLife: true})
	}
	// Versions from another life of the row say nothing about this one.
	a.device.ignoresVersions = sent.Length > 0 && sent.NewLength() != row.length && !sent.AfterRestore
	return t.mergeCells(a.intent, row, a.device, sameLife)
}

// mergeOfflineCell merges one cell of a live row. A cell that nobody else has written since the device saw it always wins.
// Otherwise the two collide: the higher version wins, and then the greater value. A winner always gets a new version, so
// that a third device which has only seen the loser collides too.
func (t *tableAccess) mergeOfflineCell(w *cellWrite, row *storedRow, d deviceState) cellVerdict {
	col := w.column
	current := payload.Cell{Value: row.deviceValue(col), Version: row.version(col)}
	switch {
	case d.respelledFrom != nil:
		// A change of key uploads every cell, edited or not, so whatever someone else has written stays.
		if w.Version = d.respelledFrom.VersionSeen(col.namesOnDevices...) + 1; d.hasMissed(row, col, w.Version-1) {
			w.Version = 0
		}
	case d.ignoresVersions:
		w.Version = 1
	}
	switch {
	case !t.readable[col.index] || col.Generated:
	case w.Value == current.Value:
		return loses
	case d.hasNotSeen(row, col):
		if !current.Value.IsNull() && row.lastWrite(col).writer != d.id {
			d.sent.NoteConflict(d.sent.NameAmong(col.namesOnDevices), current.Value, true)
		}
	case d.hasMissed(row, col, w.Version-1):
		// A change of type raises the version of a NULL too, although nobody has ever written that cell.
		isBlank := current.Value.IsNull() && current.Version == 1+row.rewritesAfter(col, 0)
		won := isBlank || w.Beats(current)
		if d.sent.NoteConflict(d.sent.NameAmong(col.namesOnDevices), current.Value, won); !won {
			return loses
		}
	}
	w.Version = max(w.Version, current.Version+1)
	return wins
}

// hasNotSeen reports whether the device's subset has left a cell out, so that its version of the cell says nothing.
func (d deviceState) hasNotSeen(row *storedRow, col *column) bool {
	return slices.Contains(d.record.LeftOut, col.Name) != d.record.OwesCell(row.id, col.Name)
}

// isPlaceholder reports whether an uploaded NULL is no edit. The device has it in place of a value that its subset leaves out,
// and has sent it with the rest of a row: one that it has deleted and inserted again, say.
func (d deviceState) isPlaceholder(row *storedRow, w cellWrite) bool {
	return d.sent != nil && d.sent.Kind == packed.Insert && row.alive() && w.Value.IsNull() && d.hasNotSeen(row, w.column)
}

// hasMissed reports whether someone else has written a cell since the device saw it at a version. A change of the column's
// type is nobody's write, and nor is what a trigger has made of the device's own.
func (d deviceState) hasMissed(row *storedRow, col *column, seen int64) bool {
	lastWrite, byServer := row.lastWrite(col), row.rewritesAfter(col, d.generation)
	if lastWrite.writer == -d.id {
		byServer++
	}
	// A stock client that wins a tie leaves the version as it is.
	wonTie := d.held && lastWrite.writer > 0 && row.lacksCell(col, d.lastPull, d.id)
	return seen < max(row.version(col)-byServer, 1) || wonTie
}

// noteOverwritten reports the cells that others have written in a row which the device deletes, or deletes and inserts again.
func (p *push) noteOverwritten(t *tableAccess, a *attempt) {
	for _, table := range p.offline.Schema.TablesAmong(a.Table, nil) {
		for _, col := range t.readableCells {
			names := p.offline.Schema.ColumnsAmong(table, col.Name, col.namesOnDevices[1:])
			hasMissed := a.device.hasMissed(a.before, col, max(a.sent.VersionSeen(names...), 1))
			if a.device.hasNotSeen(a.before, col) {
				// A delete takes the cell as the user meant it to, unless that is news. An insert keeps it, unless it has a value.
				hasMissed = a.sent.Kind == packed.Delete && a.device.held && a.before.lacksCell(col, a.device.lastPull, a.device.id) ||
					a.sent.Kind == packed.Insert && a.sent.HasValue(col.namesOnDevices...) && !a.before.deviceValue(col).IsNull()
			}
			if len(names) > 0 && !col.Generated && hasMissed {
				a.sent.NoteConflict(names[0], a.before.deviceValue(col), true)
			}
		}
	}
}

// isSameOnDevices reports whether two keys are one in a device's table, whose column types turn 7 into '7' or back.
func isSameOnDevices(a, b payload.Key) bool {
	return a == b || slices.EqualFunc(a.Values(), b.Values(), func(x, y payload.Value) bool {
		return x == y || x.Type() == payload.TypeInteger && payload.Text(x.String()) == y ||
			y.Type() == payload.TypeInteger && payload.Text(y.String()) == x
	})
}
