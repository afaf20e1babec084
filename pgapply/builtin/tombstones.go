package builtin

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/intake"
)

// mayHaveMovingChildren reports whether the device is to get changes to rows that descend from the table's.
func (g *page) mayHaveMovingChildren(v *view, visited map[*view]bool) bool {
	visited[v] = true
	return slices.ContainsFunc(v.children, func(l link) bool {
		record, changed := g.ledger.Table(l.child.ID), g.changed[l.child.ID]
		return changed != nil && !changed.IsEmpty() || record.Owed.Intersects(&record.Held) ||
			!visited[l.child] && g.mayHaveMovingChildren(l.child, visited)
	})
}

// unlink clears, on a SQLite device, the references by which leaving rows may hold each other in place: those to their own
// table, or to one that is sent later. A deleted row's references are gone, so no order of tombstones is known to work.
func (g *page) unlink(ctx context.Context, v *view) error {
	var columns []*column
	record := g.ledger.Table(v.ID)
	for _, l := range v.links {
		later := slices.Index(g.access.views, l.parent) >= slices.Index(g.access.views, v)
		if leaving := g.ledger.Table(l.parent.ID).Leaving.GetCardinality(); later && (leaving > 1 || leaving == 1 && l.parent != v) {
			columns = append(columns, slices.DeleteFunc(slices.Clone(l.own), func(c *column) bool { return c.NotNull })...)
		}
	}
	if len(columns) == 0 || g.decoded {
		return nil
	}
	blank := &storedRow{values: make([]payload.Value, len(v.Columns))}
	for _, col := range columns {
		blank.set(col, intake.MaxLeap-1, entry{})
	}
	return g.drain(ctx, v, roaring64.AndNot(&record.Leaving, &record.Unlinked), false, func(row fetched) {
		key, addressable := v.deviceKey(&row.clock)
		length := record.TombstoneLength(row.id, row.length) - 1
		if addressable && !row.visible && g.add(v, key, length, blank, columns, false) {
			record.SentUnlinked(row.id, length)
		}
	}, nil)
}

// sendTombstones goes from the newest row to the oldest, since a child is usually younger than its parent.
func (g *page) sendTombstones(ctx context.Context, v *view) error {
	record := g.ledger.Table(v.ID)
	for i := range record.Strays {
		if s := &record.Strays[i]; !s.Sent {
			s.Sent = g.add(v, s.Key, s.Length, nil, nil, false)
		}
	}
	return g.drain(ctx, v, record.Leaving.Clone(), true, func(row fetched) { g.sendTombstone(record, row) }, nil)
}

func (g *page) sendTombstone(record *ledger.Table, row fetched) {
	id := uint64(row.id)
	key, addressable := row.view.deviceKey(&row.clock)
	switch {
	case row.visible:
		record.Leaving.Remove(id)
		record.Owed.Add(id)
	case !addressable || !record.Held.Contains(id) || row.length == 0:
		// A row without a length has been pruned, and its key with it.
		record.Deleted(row.id, 0)
	case row.view.referenced && g.now.Misses(row.stamp):
		// It went after the survey, which therefore knows nothing of its children. The next page has them all.
	default:
		length, position := record.TombstoneLength(row.id, row.length), g.Changes.Size()
		if g.add(row.view, key, length, nil, nil, false) {
			record.SentTombstone(row.id, length)
			if row.alive() {
				g.AccessLost[position] = true
				g.ledger.HasOrphans = g.ledger.HasOrphans || row.view.children != nil
				if row.view.children != nil && g.device.Stock {
					g.lostParents[row.view] = append(g.lostParents[row.view], row.id)
				}
			}
		}
	}
}
