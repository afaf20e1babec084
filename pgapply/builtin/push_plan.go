package builtin

import (
	"github.com/syncgate/syncgate/internal/edits"
	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// deviceState is what the server knows about one row on the pushing device. It is all that merge needs of the ledger.
type deviceState struct {
	id int64
	// held is set if the device has the row.
	held bool
	// offset is the device's length for the row minus the server's.
	offset int64
	// usedLength is the length at which the device has deleted the row, or had a write undone. Writes up to it are old.
	usedLength int64
	// generation counts the table's schema changes that the device has been sent.
	generation int64
	// ledgerIsComplete is false if the device may have rows that its ledger does not list.
	ledgerIsComplete bool
	// repeat is set if the push has been acknowledged before.
	repeat bool
	// versionsMayMislead is set if the adapter must be asked which cells are edits.
	versionsMayMislead bool
	// lastPull is the snapshot up to which the device has the row's changes. It is only set along with versionsMayMislead or
	// sent, and stays zero if the row was still owed.
	lastPull ledger.Snapshot
	// landed has the ids of the row's writes that have landed before.
	landed map[edits.ID]bool
	// mergeBytesLeft is the push's.
	mergeBytesLeft *int

	// The rest is for offline clients. sent is the uploaded row, and respelledFrom the delete of its former key, if it has one.
	sent, respelledFrom *offline.Row
	// record is the ledger of the row's table.
	record *ledger.Table
	// ignoresVersions is set if sent's versions are from another life of the row.
	ignoresVersions bool
}

// originOf says whether a pushed cell of a live row is an edit.
func (d deviceState) originOf(w cellWrite, row *storedRow, differs bool) pushed.Origin {
	if !d.versionsMayMislead {
		return pushed.ByVersion
	}
	return adapter.Origin(adapter.CellFacts{
		Version: w.Version, ColumnWasRenamed: len(w.column.FormerNames) > 0,
		HadServersValue: !row.lacksCell(w.column, d.lastPull, d.id), DiffersFromServer: differs,
	})
}

// planWrites decides what to do with each row. It sets the attempt's plan, or its Refusal.
func (p *push) planWrites(t *tableAccess, attempts []*attempt) {
	record := p.ledger.Table(t.ID)
	if record.Held.IsEmpty() {
		// The device has nothing from an earlier shape of this table, so the next pull need not send its own rows back.
		record.ShapeDigest, record.Generation = t.shapeDigest, t.Generation
	}
	hasRoom := record.HasRoomForMisspelledKeys()
	for _, a := range attempts {
		if p.offline != nil {
			a.plan = p.planOffline(t, record, a)
		} else {
			p.readDeviceState(t, record, a)
			a.plan = p.choosePlan(t, record, a)
		}
		a.Refusal = a.plan.refusal
		if !hasRoom && !a.intent.HasNoClocks() && !a.intent.Deletes() {
			a.plan = plan{}
			a.Refusal = pushed.Refuse(pgapply.ReasonConstraint, "too many of this device's keys are spelled otherwise on the server; pull first")
			a.Refusal.Linked = a.changesSpelling
		}
	}
}

// readDeviceState looks an attempt's row up in the ledger.
func (p *push) readDeviceState(t *tableAccess, record *ledger.Table, a *attempt) {
	in, id := a.intent, a.before.id
	d := deviceState{
		id: p.device.ID, usedLength: a.before.unknownKeyDeletedAt, generation: record.Generation, repeat: p.writes.Repeat,
		landed: a.landed, mergeBytesLeft: &p.mergeBytesLeft,
	}
	// A device without a ledger may be new, or an old one whose ledger is gone. Only an old one has rows to update.
	d.ledgerIsComplete = !p.device.LedgerLost && (p.hadLedger || !in.IsUpdate(len(t.readableCells)))
	if id != 0 {
		known, _ := t.deviceKey(&a.before.clock)
		a.misspelled = known != a.Key && !in.HasNoClocks()
	}
	// Under another spelling it is another row to the device, about which the ledger says nothing.
	if id != 0 && !a.misspelled {
		p.learnOffset(t, record, a)
		d.held, d.offset = record.Held.Contains(uint64(id)), record.OffsetAt(id, in.Length)
		d.usedLength = max(d.usedLength, record.UsedLengths.Get(id))
		if (in.HasNoClocks() || in.Length > d.usedLength) && record.RepeatedTombstones.CheckedRemove(uint64(id)) {
			// The row was only held to repeat its tombstone, and this write shows that the device has that.
			d.held = false
		}
	}
	d.versionsMayMislead = d.held && !a.Waited && adapter.VersionsMayMislead(p.writes)
	if d.versionsMayMislead && !p.owedBefore[t.ID].Contains(uint64(id)) && record.Generation == t.Generation {
		d.lastPull = p.ledger.Snapshot
	}
	if a.editsEarlierLength = isEditFromBeforeRemoval(record, a, d.offset); a.editsEarlierLength {
		d.offset = in.Length - 1
	}
	a.device = d
}

// choosePlan is merge, after the exceptions for keys with several spellings and for devices that come back from the past.
// Those are in spellings.go and returning_devices.go.
func (p *push) choosePlan(t *tableAccess, record *ledger.Table, a *attempt) plan {
	if a.intent.Deletes() {
		switch {
		case p.awaitsNewSpelling(a.PushedRow):
			return plan{refusal: pushed.AwaitsNewSpelling()}
		case a.misspelled:
			// The device deletes its own spelling of the key, and keeps the row under the other.
			return plan{}
		case p.isOldDelete(record, a):
			return plan{resetsDevice: a.before.visible}
		}
		return t.merge(a.intent, a.before, a.device)
	}
	if instead, wouldRevive := p.planForDeletedRow(t, a); wouldRevive {
		return instead
	}
	switch {
	case a.misspelled:
		return p.mergeMisspelled(t, record, a)
	case p.reusesUnknownKey(t, a):
		d := a.device
		d.usedLength = record.UsedLengths.Get(a.before.id)
		merged := t.merge(a.intent, a.before, d)
		// The device gets the row back at a higher length. Otherwise its next delete would look like the old one.
		merged.resetsDevice = merged.op == opInsert
		return merged
	case a.intent.Replaces:
		return t.withNewKey(t.merge(a.intent, a.before, a.device), a)
	}
	return t.merge(a.intent, a.before, a.device)
}
