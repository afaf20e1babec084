package builtin

import (
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/packed"
	"github.com/syncgate/syncgate/pgapply"
)

// An offline client holds back what it pulls for a cell that it has edited and not yet sent. So whenever a write does not
// simply land, the device is owed the whole row, or is told in the reply that the row is gone.

// recordOffline is recordOutcomes for an offline client.
func (p *push) recordOffline(t *tableAccess, record *ledger.Table, attempts []*attempt) error {
	var clocks clockUpdates
	for _, a := range attempts {
		switch {
		case a.Refusal != nil:
			p.recordOfflineRefusal(t, record, a)
			continue
		case a.plan.op == opNone:
			if !a.sent.OnlyAsks() {
				p.count(a, &p.counts.Stale)
			}
			p.recordOfflineRow(t, record, a, a.before, &a.before.clock)
		default:
			if err := p.countWrite(a); err != nil {
				return err
			}
			if a.wasInsertedElsewhere(p.xid) {
				a.sent.Outcome.Gone = true
				break
			}
			t.adjustForNewSpelling(record, a)
			p.recordOfflineRow(t, record, a, a.after, p.correctClock(t, a, &clocks))
		}
		a.refuseDroppedColumn()
	}
	clocks.queue(p.tx)
	return nil
}

// recordOfflineRow is for a row that was not refused. row and c are the server's row and clock as they are now.
func (p *push) recordOfflineRow(t *tableAccess, record *ledger.Table, a *attempt, row *storedRow, c *clock) {
	sent, hasSeveralNames := a.sent, p.hasSeveralNames(t)
	if a.plan.op == opDelete && sent.CancelsInsert() {
		// The device does not know that its insert had landed. It needs the length to send this delete again after a restore.
		sent.Outcome.Length = a.before.length
	}
	if a.plan.op == opDelete && !c.alive() && !hasSeveralNames {
		record.DeletedByDevice(c.id, c.length)
		return
	}
	isMerged := (sent.Kind == packed.Write || sent.Kind == packed.Insert) && !sent.Outcome.LostToDelete
	if isMerged {
		sent.NoteMerged(c.length, func(name string) int64 {
			if col := t.byName[name]; col != nil && t.readable[col.index] {
				return c.version(col)
			}
			return 0
		})
	}
	known, _ := t.deviceKey(c)
	hasLost := slices.ContainsFunc(sent.Outcome.Conflicts, func(c *syncgatev1.Conflict) bool { return !c.GetDeviceWon() })
	// After a restore of the server, an edit can be from a life that the server never had. The device has held back this one.
	hasAllCells := a.plan.newLife || sent.Kind == packed.Write && sent.Length == c.length && record.Held.Contains(uint64(c.id))
	// A value in a column that the subset leaves out has landed, and is now cleared on the device.
	mustClear := slices.ContainsFunc(record.LeftOut, func(name string) bool {
		return t.column(name) != nil && sent.HasValue(t.column(name).namesOnDevices...)
	})
	if isMerged && hasAllCells && row.visible && known == a.Key && !hasLost && !a.plan.resetsDevice && !hasSeveralNames && !mustClear {
		record.Held.Add(uint64(c.id))
		return
	}
	sent.Outcome.Gone = sent.Kind != packed.Delete && (!row.visible || !isSameOnDevices(known, a.Key))
	oweIfKnown(record, row)
}

// recordOfflineRefusal decides whether the device keeps a refused row to try again. As for other devices, a denied edit or
// delete is final, and a denied insert is not.
func (p *push) recordOfflineRefusal(t *tableAccess, record *ledger.Table, a *attempt) {
	refusal, row := a.Refusal, a.before
	a.sent.ResetOutcome()
	t.linkRefusal(a)
	isNewRow := a.sent.Kind == packed.Insert && a.sent.Length == 0 && !a.sent.LandedBefore && !row.visible
	if refusal.Final = refusal.Final || refusal.Reason == pgapply.ReasonDenied && row.alive() && !isNewRow; refusal.Final {
		// This waits for the last try at the row, since another row of the upload may yet let it land.
		refusal.Undo = func() {
			a.sent.Outcome.Gone = !row.visible || a.misspelled
			oweIfKnown(record, row)
		}
	}
}

// oweIfKnown sends the device a row whole. If the user cannot read it, a device that holds it gets its tombstone.
func oweIfKnown(record *ledger.Table, row *storedRow) {
	if row.visible || record.Held.Contains(uint64(row.id)) {
		record.Owe(row.id)
	}
}

// hasSeveralNames reports whether the device has the table, or one of its columns, under both an old and a new name. What
// it writes under one must come back under the other.
func (p *push) hasSeveralNames(t *tableAccess) bool {
	several, known := p.severalNames[t]
	if !known {
		tables := p.offline.Schema.TablesAmong(t.Name, t.FormerNames)
		several = len(tables) > 1 || len(tables) == 1 && slices.ContainsFunc(t.cells, func(col *column) bool {
			return len(p.offline.Schema.ColumnsAmong(tables[0], col.Name, col.namesOnDevices[1:])) > 1
		})
		p.severalNames[t] = several
	}
	return several
}

// oweRefetchedTables sends every row again of the tables to which the device has added a column.
func (p *push) oweRefetchedTables() {
	for _, name := range p.offline.Upload.Refetch {
		if t := p.catalogue.byName[name]; t != nil {
			p.ledger.Table(t.ID).OweEverything()
		}
	}
}
