package builtin

import (
	"context"
	"maps"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
)

// A user may be able to read a row and not its parent. A SQLite device that enforces foreign keys cannot hold such a row: it
// fails to insert it, or its ON DELETE CASCADE removes it with the parent, and it says nothing of either. After a cascade
// it still has the row's clocks, and so takes the row again only at a higher length.

// isOrphan reports whether the device lacks one of the row's parents, or may lack it.
func (g *pageBuilder) isOrphan(row fetched) bool {
	for i, id := range row.parentIDs {
		l := row.table.parents[i]
		parents := g.ledger.Table(l.parent.ID)
		isNull := func(c *column) bool { return c.Key == nil && row.values[c.index].IsNull() }
		// A parent that is owed is on its way, and in a cycle one of the rows must go first.
		parentIsOrphan := id != row.id && parents.Orphaned.Contains(uint64(id)) && !parents.Owed.Contains(uint64(id))
		if parentIsOrphan || id == 0 && !slices.ContainsFunc(l.childColumns, isNull) {
			return true
		}
	}
	return false
}

// followOrphans ends a page. It owes the rows whose parent has arrived in it, and notes those that have lost one.
func (g *pageBuilder) followOrphans(ctx context.Context) error {
	if !g.ledger.HasOrphans || g.decoded {
		return nil
	}
	owe := func(record *ledger.Table, id uint64) bool {
		return record.Held.Contains(id) && !record.Unconfirmed.Contains(id) && record.Owed.CheckedAdd(id)
	}
	err := g.visitDescendants(ctx, g.returnedParents, func(record *ledger.Table, id uint64) bool {
		owed := owe(record, id)
		return !record.Unconfirmed.Contains(id) && markOrphan(record, id) || owed
	})
	if err == nil {
		err = g.visitDescendants(ctx, g.newParents, owe)
	}
	if err != nil || len(g.lostParents) == 0 {
		return err
	}
	return g.markNewOrphans(ctx)
}

func markOrphan(record *ledger.Table, id uint64) bool {
	return record.Held.Contains(id) && record.Orphaned.CheckedAdd(id)
}

// markNewOrphans finds the descendants of the parents that this page takes away. That must happen now: one that later
// moves to another parent no longer shows which it had.
func (g *pageBuilder) markNewOrphans(ctx context.Context) error {
	orphans := maps.Clone(g.lostParents)
	for v := range g.lostParents {
		for _, l := range v.children {
			if !l.refersToKey() && !g.ledger.Table(l.child.ID).Held.IsEmpty() {
				g.queueCollect(l.child, l.orphansStatement(), nil, orphans, markOrphan)
			}
		}
	}
	if err := g.tx.Flush(ctx); err != nil {
		return err
	}
	return g.visitDescendants(ctx, orphans, markOrphan)
}

// queueCollect runs a statement that returns row ids of a table, and adds to found those that accept takes.
func (g *pageBuilder) queueCollect(v *tableAccess, sql string, args []any, found map[*tableAccess][]int64, accept func(*ledger.Table, uint64) bool) {
	record := g.ledger.Table(v.ID)
	g.tx.QueueRows(sql, args, func(fields [][]byte) error {
		if id := int8Field(fields[0]); accept(record, uint64(id)) {
			found[v] = append(found[v], id)
		}
		return nil
	})
}

// visitDescendants visits the visible children of some rows, and then the children of those for which visit returns true.
func (g *pageBuilder) visitDescendants(ctx context.Context, parents map[*tableAccess][]int64, visit func(*ledger.Table, uint64) bool) error {
	for len(parents) > 0 {
		found := map[*tableAccess][]int64{}
		for v, ids := range parents {
			for _, l := range v.children {
				record := g.ledger.Table(l.child.ID)
				if record.Held.IsEmpty() || record.Held.GetCardinality() == record.Held.AndCardinality(&record.Unconfirmed) && len(g.lostParents) == 0 {
					// The device has no children from before this page, as in most of a first pull.
					continue
				}
				scan, err := g.shouldScanForChildren(ctx, l, ids)
				if err != nil {
					return err
				}
				g.queueCollect(l.child, l.childrenStatement(scan), []any{ids}, found, visit)
			}
		}
		if err := g.tx.Flush(ctx); err != nil {
			return err
		}
		parents = found
	}
	return nil
}

// shouldScanForChildren reports whether a pass over the caller's rows is safer than the foreign key's index.
// That index leads to everyone's children, and a shared parent may have millions.
func (g *pageBuilder) shouldScanForChildren(ctx context.Context, l reference, parents []int64) (scan bool, err error) {
	if !l.child.rowSecurity {
		return false, nil
	}
	if !l.ChildLookup.Indexed || !l.child.OwnerSeesAll {
		return true, nil
	}
	held := int64(g.ledger.Table(l.child.ID).Held.GetCardinality())
	g.tx.QueueRows(l.countChildrenStatement(), []any{parents, held}, func(fields [][]byte) error {
		scan = int8Field(fields[0]) == held
		return nil
	})
	err = g.tx.Flush(ctx)
	return scan, err
}
