package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// sendLiveRows adds the owed and the changed rows of a table to the page.
func (b *pageBuilder) sendLiveRows(ctx context.Context, t *tableAccess) error {
	if c := b.uncompared[t]; c != nil {
		if err := b.compareAndSend(ctx, c); err != nil {
			return err
		}
	}
	record := b.ledger.Table(t.ID)
	wanted := roaring64.Or(&record.Owed, &record.OwedInPart)
	if changed := b.changed[t.ID]; changed != nil {
		wanted = roaring64.Or(wanted, changed)
	}
	// An offline client has no foreign keys, so its rows may come before their parents.
	if len(t.parents) == 0 || b.offline != nil {
		return b.fetchUntilFull(ctx, t, wanted, fetchOptions{}, func(row fetchedRow) { b.sendLiveRow(row, nil, false) })
	}
	var batch []fetchedRow
	sendBatch := func() error {
		rows := batch
		batch = nil
		return b.sendAfterParents(ctx, rows)
	}
	return b.fetchUntilFull(ctx, t, wanted, fetchOptions{afterBatch: sendBatch}, func(row fetchedRow) { batch = append(batch, row) })
}

// sendLiveRow adds what the device lacks of a row, but for the columns in except. It returns false if that does not fit,
// and the row is left for a later page. With mustFit it always fits.
func (b *pageBuilder) sendLiveRow(row fetchedRow, except []*column, mustFit bool) bool {
	t, id := row.table, uint64(row.id)
	record, changed := b.ledger.Table(t.ID), b.changed[t.ID]
	isChanged := changed != nil && changed.Contains(id)
	switch {
	case !row.visible:
		// It was deleted or hidden after it became owed.
		record.Owed.Remove(id)
		record.OwedInPart.Remove(id)
		if record.Held.Contains(id) {
			record.Leaving.Add(id)
		}
	case isChanged || b.deviceLacks(t, row.id) || record.OwedInPart.Contains(id):
		length, raised := b.liveLength(row)
		key, _ := t.deviceKey(&row.clock)
		pulled := b.liveRow(t, key, length, row.storedRow, b.columnsToSend(row, raised, except))
		if mustFit {
			b.page.AddAnyway(pulled)
		} else if !b.page.Add(pulled) {
			return false
		}
		b.trackOrphan(row, length)
		record.SentLive(row.id, row.length, length)
	}
	if isChanged {
		changed.Remove(id)
	}
	return true
}

// deviceLacks reports whether the device needs the whole of a row.
func (b *pageBuilder) deviceLacks(t *tableAccess, id int64) bool {
	record := b.ledger.Table(t.ID)
	return !record.Held.Contains(uint64(id)) || record.Owed.Contains(uint64(id))
}

// columnsToSend returns all the columns that the device is to have, or only those that others have changed if the device has the rest.
// raised says that the row goes out at a higher length, which makes the device drop the cells that it has.
func (b *pageBuilder) columnsToSend(row fetchedRow, raised bool, except []*column) []*column {
	whole := raised || b.deviceLacks(row.table, row.id) || row.lacksInsert(b.since, b.device.ID)
	if whole && b.offline != nil {
		// It may have a column that the role can no longer read, or that the subset leaves out. liveRow makes that NULL.
		return row.table.cells
	}
	if whole && except == nil {
		return b.subset.cellsOf(row.table)
	}
	part, record := b.subset[row.table], b.ledger.Table(row.table.ID)
	return slices.DeleteFunc(slices.Clone(row.table.readableCells), func(col *column) bool {
		isNeeded := !part.leavesOut(col) && (whole || row.lacksCell(col, b.since, b.device.ID)) || record.OwesCell(row.id, col.Name)
		return !isNeeded || slices.Contains(except, col)
	})
}

// liveLength returns the length at which to send a row, and whether that had to be raised above a used one.
func (b *pageBuilder) liveLength(row fetchedRow) (length int64, raised bool) {
	if b.offline != nil {
		return row.length, false
	}
	record := b.ledger.Table(row.table.ID)
	used := b.unlistedDeleteLength(record, row.storedRow)
	if record.Orphaned.Contains(uint64(row.id)) && !b.isOrphan(row) {
		// The device may have dropped the row along with its parent, and then ignores it at the same length.
		used = max(used, row.length+record.Offsets.Get(row.id))
	}
	return record.LiveLength(row.id, row.length, used)
}
