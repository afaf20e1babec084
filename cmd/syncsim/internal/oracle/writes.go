package oracle

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// What can become of a write.
const (
	landed    = "landed"
	lost      = "lost a merge"
	refused   = "were refused"
	replaced  = "were replaced on their device"
	destroyed = "were destroyed by a restore"
)

// cellWrite is one cell of a local write or, without a column, a delete.
type cellWrite struct {
	device, column, value string
	row                   RowID
	// owedSince is when it was made, or when a restore of the server took it away.
	madeAt, owedSince time.Time
	// outcome is empty while it is owed.
	outcome  string
	landedAt time.Time
	// isWaiting is set if the client's last list had it as refused, and still being tried.
	isWaiting bool
	// undoes is set for the delete of a row that the device has inserted itself. If that write never lands, nor need the delete.
	undoes *cellWrite
}

func (w *cellWrite) String() string {
	if w.column == "" {
		return "its delete"
	}
	return fmt.Sprintf("its write of %s=%s", w.column, w.value)
}

// isIn reports whether a row, which is nil if it is missing, is as the write has left it.
func (w *cellWrite) isIn(row Row) bool {
	if w.column == "" {
		return row == nil
	}
	return row[w.column] == w.value
}

type deviceRow struct {
	device string
	row    RowID
}

// writeCheck checks that each write has landed, lost to a named write, or been reported as refused, by the end of the
// first sync that began after it.
type writeCheck struct {
	server Rows
	// owed has the writes without an outcome, by row. standing has the last write to each cell of each device, by column.
	owed     map[RowID][]*cellWrite
	standing map[deviceRow]map[string]*cellWrite
	// origins has each insert and delete of a device's row, oldest first.
	origins map[deviceRow][]origin
	// hasHad has each value that a cell has had on the server.
	hasHad map[cellValue]bool
	// inserts has the cells of each local insert of a row.
	inserts map[RowID][]Row
	counts  Counts
}

// origin has the title that an insert has written. That is nil for a delete.
type origin struct {
	at    time.Time
	title *cellWrite
}

type cellValue struct {
	row           RowID
	column, value string
}

func newWriteCheck(server Rows) *writeCheck {
	return &writeCheck{
		server: server, owed: map[RowID][]*cellWrite{}, standing: map[deviceRow]map[string]*cellWrite{},
		origins: map[deviceRow][]origin{}, hasHad: map[cellValue]bool{}, inserts: map[RowID][]Row{}, counts: Counts{},
	}
}

func (c *writeCheck) follow(e Event) *Violation {
	switch what := e.What.(type) {
	case Write:
		c.noteWrite(e, what)
	case Commit:
		for _, rows := range what.Passing {
			c.noteRows(rows, e.At)
		}
		c.noteRows(what.Rows, e.At)
	case Loaded:
		c.oweAgain(what, e.At)
		c.noteRows(what.Rows, e.At)
	case Reported:
		return c.noteReports(e.Device, what)
	case DeviceRestored:
		c.forgetSince(e.Device, what.BackupAt)
		c.forgetMissing(e.Device, what.File)
	case Synced:
		return c.findUnaccounted(e.Device, what.Began)
	}
	return nil
}

// settle gives an outcome to those of a row's owed writes that match.
func (c *writeCheck) settle(row RowID, outcome string, matches func(*cellWrite) bool) {
	c.owed[row] = slices.DeleteFunc(c.owed[row], func(w *cellWrite) bool {
		if matches(w) {
			w.outcome = outcome
			c.counts["writes that "+outcome]++
		}
		return w.outcome != ""
	})
	if len(c.owed[row]) == 0 {
		delete(c.owed, row)
	}
}

func (c *writeCheck) settleLanded(id RowID, row Row, at time.Time) {
	c.settle(id, landed, func(w *cellWrite) bool {
		if w.isIn(row) {
			w.landedAt = at
		}
		return w.isIn(row)
	})
}

func (c *writeCheck) noteWrite(e Event, write Write) {
	here := deviceRow{e.Device, write.Row}
	// A write that the file no longer had was not replaced: it had vanished.
	c.settle(write.Row, replaced, func(w *cellWrite) bool {
		_, isOverwritten := write.Cells[w.column]
		return w.device == e.Device && w.isIn(write.Before) && (isOverwritten || write.Cells == nil || w.column == "")
	})
	if c.standing[here] == nil || write.Before == nil || write.Cells == nil {
		c.standing[here] = map[string]*cellWrite{}
	}
	var made []*cellWrite
	for column, value := range write.Cells {
		if !slices.Contains(KeyColumns[write.Row.Table], column) {
			made = append(made, &cellWrite{column: column, value: value})
		}
	}
	if write.Cells == nil {
		made = []*cellWrite{{}}
		if origins := c.origins[here]; len(origins) > 0 {
			made[0].undoes = origins[len(origins)-1].title
		}
	}
	for _, w := range made {
		w.device, w.row, w.madeAt, w.owedSince = e.Device, write.Row, e.At, e.At
		c.standing[here][w.column], c.owed[write.Row] = w, append(c.owed[write.Row], w)
	}
	if write.Cells == nil {
		c.origins[here] = append(c.origins[here], origin{at: e.At})
	} else if write.Before == nil {
		c.origins[here] = append(c.origins[here], origin{e.At, c.standing[here]["title"]})
		c.inserts[write.Row] = append(c.inserts[write.Row], write.Cells)
	}
	c.settleLanded(write.Row, c.server[write.Row], e.At)
}

func (c *writeCheck) noteRows(rows Rows, at time.Time) {
	for id, row := range rows {
		for column, value := range row {
			c.hasHad[cellValue{id, column, value}] = true
		}
		c.settleLanded(id, row, at)
	}
}

// oweAgain is for a restored server. Each write that it has lost must land again, if the writer's file still has it.
func (c *writeCheck) oweAgain(loaded Loaded, at time.Time) {
	for here, cells := range c.standing {
		for _, w := range cells {
			if w.outcome != landed || w.landedAt.Before(loaded.BackupAt) {
				continue
			}
			if !w.isIn(loaded.Files[here.device][here.row]) || c.wasReplacedByAnother(w) {
				w.outcome = destroyed
				c.counts["writes that "+destroyed]++
				continue
			}
			w.outcome, w.owedSince, w.isWaiting = "", at, false
			c.owed[here.row] = append(c.owed[here.row], w)
			c.counts["writes owed again to a restored server"]++
		}
	}
	// An insert that its device has deleted since is not owed, and without it nor is that delete.
	for _, origins := range c.origins {
		for _, o := range origins {
			if o.title != nil && o.title.outcome == landed && !o.title.landedAt.Before(loaded.BackupAt) {
				o.title.outcome = destroyed
			}
		}
	}
	for row := range c.owed {
		c.settleLanded(row, c.server[row], at)
	}
}

// wasReplacedByAnother reports whether another device has deleted a write's row since, and inserted it again. The value outlives
// that if the other's subset leaves its column out, but it is no longer the writer's to send.
func (c *writeCheck) wasReplacedByAnother(w *cellWrite) bool {
	for here, origins := range c.origins {
		if here.row != w.row || here.device == w.device || w.column == "" {
			continue
		}
		for i := 1; i < len(origins); i++ {
			if insert := origins[i].title; origins[i-1].title == nil && insert != nil && insert.landedAt.After(w.landedAt) {
				return true
			}
		}
	}
	return false
}

// forgetMissing is for a device that is restored after the server was. The backup lacks a write that is owed again if the row
// had left its subset by then.
func (c *writeCheck) forgetMissing(device string, file Rows) {
	for row := range c.owed {
		c.settle(row, destroyed, func(w *cellWrite) bool { return w.device == device && !w.landedAt.IsZero() && !w.isIn(file[row]) })
	}
}

// forgetSince is for a device that is restored. Its file knows nothing of its later writes.
func (c *writeCheck) forgetSince(device string, backupAt time.Time) {
	isLater := func(w *cellWrite) bool { return w.device == device && w.madeAt.After(backupAt) }
	for row := range c.owed {
		c.settle(row, destroyed, isLater)
	}
	for here, cells := range c.standing {
		maps.DeleteFunc(cells, func(_ string, w *cellWrite) bool {
			// In the backup, such a delete may only cancel an unsent insert. Then the file has no record of a row to delete.
			isCancel := w.device == device && w.undoes != nil && w.landedAt.After(backupAt)
			return isLater(w) || isCancel
		})
		c.origins[here] = slices.DeleteFunc(c.origins[here], func(o origin) bool { return here.device == device && o.at.After(backupAt) })
	}
}

func (c *writeCheck) noteReports(device string, reported Reported) *Violation {
	for _, writes := range c.owed {
		for _, w := range writes {
			w.isWaiting = w.isWaiting && w.device != device
		}
	}
	for _, r := range reported.Rejections {
		c.noteNotLanded(deviceRow{device, r.Row}, refused, r.lists)
		c.settle(r.Row, refused, func(w *cellWrite) bool {
			isListed := w.device == device && r.lists(w)
			w.isWaiting = w.isWaiting || isListed
			// To dismiss a row that waits is to give up all that has been written to it.
			return isListed && !r.WillRetry || w.device == device && r.WillRetry && reported.Dismissed
		})
	}
	for _, conflict := range reported.Conflicts {
		if conflict.LocalWon {
			continue
		}
		if conflict.Column != "" && !conflict.Deleted && !c.wasWritten(conflict.Row, conflict.Column, conflict.Kept) {
			return &Violation{Device: device, Row: conflict.Row, Problem: fmt.Sprintf("%s has lost to %q, which nobody has written there", conflict.Lost, conflict.Kept)}
		}
		isListed := func(w *cellWrite) bool {
			return w.device == device && w.column == conflict.Column && w.value == conflict.Lost
		}
		c.noteNotLanded(deviceRow{device, conflict.Row}, lost, isListed)
		c.settle(conflict.Row, lost, isListed)
	}
	return nil
}

func (r Rejection) lists(w *cellWrite) bool {
	return w.column == "" && r.Deleted || w.column != "" && w.isIn(r.Values)
}

// noteNotLanded is for writes that only seemed to land, because someone else has written the same, or deleted the row too.
// A restored server is not owed those.
func (c *writeCheck) noteNotLanded(here deviceRow, outcome string, isListed func(*cellWrite) bool) {
	for _, w := range c.standing[here] {
		if w.outcome == landed && isListed(w) {
			w.outcome = outcome
		}
	}
}

// wasWritten reports whether the server has had a value in a cell. Only an insert that leaves the column out writes NULL.
func (c *writeCheck) wasWritten(row RowID, column, value string) bool {
	if value == "" {
		return slices.ContainsFunc(c.inserts[row], func(cells Row) bool { return cells[column] == "" })
	}
	return c.hasHad[cellValue{row, column, value}]
}

func (c *writeCheck) findUnaccounted(device string, before time.Time) *Violation {
	isDue := func(w *cellWrite) bool { return w.device == device && w.owedSince.Before(before) && !w.isWaiting }
	for row := range c.owed {
		c.settle(row, replaced, func(w *cellWrite) bool {
			return isDue(w) && w.undoes != nil && w.undoes.outcome != landed
		})
		if at := slices.IndexFunc(c.owed[row], isDue); at >= 0 {
			return &Violation{Device: device, Row: row, Problem: fmt.Sprintf("%v has not landed, lost a merge or been reported as refused", c.owed[row][at])}
		}
	}
	return nil
}
