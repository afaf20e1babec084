package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/adapter"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// sendTombstones adds a tombstone for each leaving row of some tables, which must be in order, children first.
func (b *pageBuilder) sendTombstones(ctx context.Context, tables []*tableAccess) error {
	for _, t := range tables {
		if err := b.clearReferences(ctx, t); err != nil {
			return err
		}
	}
	for _, t := range tables {
		record := b.ledger.Table(t.ID)
		for i := range record.MisspelledKeys {
			if k := &record.MisspelledKeys[i]; !k.Sent {
				k.Sent = b.page.Add(adapter.PulledRow{Table: b.describe(t), Key: k.Key, Length: k.Length})
			}
		}
		// Within one table, a child is usually newer than its parent.
		err := b.fetchUntilFull(ctx, t, record.Leaving.Clone(), fetchOptions{newestFirst: true, leaving: true}, b.sendTombstone)
		if err != nil {
			return err
		}
	}
	return nil
}

// sendTombstone removes one leaving row from the device. The key comes from the row's clock, since the user can no longer
// read the row itself.
func (b *pageBuilder) sendTombstone(row fetchedRow) {
	t, id := row.table, uint64(row.id)
	record := b.ledger.Table(t.ID)
	key, hasKey := t.deviceKey(&row.clock)
	switch isPruned := row.length == 0; {
	case row.visible:
		// It has come back since it was found to be leaving.
		record.Leaving.Remove(id)
		record.Owed.Add(id)
	case !hasKey || isPruned || !record.Held.Contains(id):
		// There is no key to name it by, or the device no longer has it.
		record.DeletedByDevice(row.id, 0)
	case t.referenced && b.now.Misses(row.xid):
		// It changed after this pull's snapshot, so its children may have too. It waits for the next page, which knows of both.
	default:
		length := record.TombstoneLength(row.id, row.length)
		// A row that is alive on the server was not deleted, but is hidden from this user or outside the subset.
		accessLost := row.alive()
		if b.page.Add(adapter.PulledRow{Table: b.describe(t), Key: key, Length: length, AccessLost: accessLost, LeftSubset: row.outsideSubset}) {
			record.SentTombstone(row.id, length)
			if accessLost {
				b.trackLostParent(row)
			}
		}
	}
}

// mayHaveMovingChildren reports whether this pull changes any held row that descends from the table.
func (b *pageBuilder) mayHaveMovingChildren(t *tableAccess, visited map[*tableAccess]bool) bool {
	visited[t] = true
	return slices.ContainsFunc(t.children, func(ref reference) bool {
		record, changed := b.ledger.Table(ref.child.ID), b.changed[ref.child.ID]
		return changed != nil && !changed.IsEmpty() || record.Owed.Intersects(&record.Held) || !record.OwedInPart.IsEmpty() ||
			!visited[ref.child] && b.mayHaveMovingChildren(ref.child, visited)
	})
}

// clearReferences sets some foreign keys of leaving rows to NULL on the device, ahead of their tombstones.
//
// Say folders A and B are both deleted, and one was inside the other. The device refuses to delete the outer one first,
// and the server no longer knows which that was. The same holds for a reference to a table whose tombstones come earlier.
func (b *pageBuilder) clearReferences(ctx context.Context, t *tableAccess) error {
	var columns []*column
	for _, ref := range t.parents {
		parentGoesFirst := slices.Index(b.access.tables, ref.parent) >= slices.Index(b.access.tables, t)
		leaving := b.ledger.Table(ref.parent.ID).Leaving.GetCardinality()
		if parentGoesFirst && (leaving > 1 || leaving == 1 && ref.parent != t) {
			columns = append(columns, ref.nullableColumns()...)
		}
	}
	if len(columns) == 0 || !b.page.EnforcesForeignKeys() {
		return nil
	}
	// The NULLs have a version that beats whatever the device has.
	nulls := &storedRow{values: make([]payload.Value, len(t.Columns))}
	for _, col := range columns {
		nulls.set(col, pushed.MaxClockJump-1, cellClock{})
	}
	record := b.ledger.Table(t.ID)
	return b.fetchUntilFull(ctx, t, roaring64.AndNot(&record.Leaving, &record.ReferencesCleared), fetchOptions{leaving: true}, func(row fetchedRow) {
		key, hasKey := t.deviceKey(&row.clock)
		length := record.TombstoneLength(row.id, row.length) - 1
		if hasKey && !row.visible && b.page.Add(b.liveRow(t, key, length, nulls, columns)) {
			record.SentClearedReferences(row.id, length)
		}
	})
}
