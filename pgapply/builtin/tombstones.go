package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// mayHaveMovingChildren reports whether the device is to get changes to rows that descend from the table's.
func (g *pageBuilder) mayHaveMovingChildren(v *tableAccess, visited map[*tableAccess]bool) bool {
	visited[v] = true
	return slices.ContainsFunc(v.children, func(l reference) bool {
		record, changed := g.ledger.Table(l.child.ID), g.changed[l.child.ID]
		return changed != nil && !changed.IsEmpty() || record.Owed.Intersects(&record.Held) ||
			!visited[l.child] && g.mayHaveMovingChildren(l.child, visited)
	})
}

// unlink clears, on a SQLite device, the references by which leaving rows may hold each other in place: those to their own
// table, or to one that is sent later. A deleted row's references are gone, so no order of tombstones is known to work.
func (g *pageBuilder) clearReferences(ctx context.Context, v *tableAccess) error {
	var columns []*column
	record := g.ledger.Table(v.ID)
	for _, l := range v.parents {
		later := slices.Index(g.access.tables, l.parent) >= slices.Index(g.access.tables, v)
		if leaving := g.ledger.Table(l.parent.ID).Leaving.GetCardinality(); later && (leaving > 1 || leaving == 1 && l.parent != v) {
			columns = append(columns, slices.DeleteFunc(slices.Clone(l.childColumns), func(c *column) bool { return c.NotNull })...)
		}
	}
	if len(columns) == 0 || g.decoded {
		return nil
	}
	blank := &storedRow{values: make([]payload.Value, len(v.Columns))}
	for _, col := range columns {
		blank.set(col, pushed.MaxClockJump-1, cellClock{})
	}
	return g.fetchUntilFull(ctx, v, roaring64.AndNot(&record.Leaving, &record.ReferencesCleared), false, func(row fetched) {
		key, addressable := v.deviceKey(&row.clock)
		length := record.TombstoneLength(row.id, row.length) - 1
		if addressable && !row.visible && g.add(v, key, length, blank, columns, false) {
			record.SentClearedReferences(row.id, length)
		}
	}, nil)
}

// sendTombstones goes from the newest row to the oldest, since a child is usually younger than its parent.
func (g *pageBuilder) sendTombstones(ctx context.Context, v *tableAccess) error {
	record := g.ledger.Table(v.ID)
	for i := range record.MisspelledKeys {
		if s := &record.MisspelledKeys[i]; !s.Sent {
			s.Sent = g.add(v, s.Key, s.Length, nil, nil, false)
		}
	}
	return g.fetchUntilFull(ctx, v, record.Leaving.Clone(), true, func(row fetched) { g.sendTombstone(record, row) }, nil)
}

func (g *pageBuilder) sendTombstone(record *ledger.Table, row fetched) {
	id := uint64(row.id)
	key, addressable := row.table.deviceKey(&row.clock)
	switch {
	case row.visible:
		record.Leaving.Remove(id)
		record.Owed.Add(id)
	case !addressable || !record.Held.Contains(id) || row.length == 0:
		// A row without a length has been pruned, and its key with it.
		record.DeletedByDevice(row.id, 0)
	case row.table.referenced && g.now.Misses(row.xid):
		// It went after the survey, which therefore knows nothing of its children. The next page has them all.
	default:
		length, position := record.TombstoneLength(row.id, row.length), g.Changes.Size()
		if g.add(row.table, key, length, nil, nil, false) {
			record.SentTombstone(row.id, length)
			if row.alive() {
				g.AccessLost[position] = true
				g.ledger.HasOrphans = g.ledger.HasOrphans || row.table.children != nil
				if row.table.children != nil && g.device.Stock {
					g.lostParents[row.table] = append(g.lostParents[row.table], row.id)
				}
			}
		}
	}
}
