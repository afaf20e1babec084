package builtin

import (
	"context"
	"maps"
	"slices"

	"github.com/syncgate/syncgate/internal/ledger"
)

// An orphan is a row that a user may read while its parent is hidden, such as a task assigned to them in someone else's
// list.
//
// A device that enforces foreign keys cannot hold an orphan. It fails to insert it, or ON DELETE CASCADE removes it with its
// parent, and it reports neither. So the ledger lists orphans, and sends each again once its parent is there. After a
// cascade the device still has the row's clocks, so the row must come at a higher length.

// isOrphan reports whether the device lacks one of the row's parents, or may lack it.
func (b *pageBuilder) isOrphan(row fetchedRow) bool {
	for i, id := range row.parentIDs {
		ref := row.table.parents[i]
		parents := b.ledger.Table(ref.parent.ID)
		isNull := func(c *column) bool { return c.Key == nil && row.values[c.index].IsNull() }
		// A parent that is owed does not count: it is on its way, and in a cycle one of the rows has to go first.
		parentIsOrphan := id != row.id && parents.Orphaned.Contains(uint64(id)) && !parents.Owed.Contains(uint64(id))
		if parentIsOrphan || id == 0 && !slices.ContainsFunc(ref.childColumns, isNull) {
			return true
		}
	}
	return false
}

// trackOrphan is for a live row that has just been added to the page at this length, before the ledger records it.
func (b *pageBuilder) trackOrphan(row fetchedRow, length int64) {
	t, id := row.table, uint64(row.id)
	record := b.ledger.Table(t.ID)
	arrives := !record.Held.Contains(id)
	if b.isOrphan(row) {
		b.ledger.HasOrphans = true
		if b.page.EnforcesForeignKeys() {
			record.Orphaned.Add(id)
		}
	} else if record.Orphaned.CheckedRemove(id) {
		// It has a parent again. To the device and its children, it is a row that was deleted and has returned.
		record.MarkLengthUsed(row.id, length-1)
		arrives = true
	}
	switch {
	case !arrives || t.children == nil:
	case record.UsedLengths.Get(row.id) > 0:
		b.returnedParents[t] = append(b.returnedParents[t], row.id)
	default:
		b.newParents[t] = append(b.newParents[t], row.id)
	}
}

// trackLostParent is for a row that the page takes from the device although it still exists. Its children may stay visible.
func (b *pageBuilder) trackLostParent(row fetchedRow) {
	if t := row.table; t.children != nil {
		b.ledger.HasOrphans = true
		if b.page.CascadesDeletes() {
			b.lostParents[t] = append(b.lostParents[t], row.id)
		}
	}
}

// followOrphans runs after the page's last row. It owes the device the children of the parents that the page has brought,
// and marks as orphans those of the parents that it has taken away.
func (b *pageBuilder) followOrphans(ctx context.Context) error {
	if !b.ledger.HasOrphans || !b.page.EnforcesForeignKeys() {
		return nil
	}
	owe := func(record *ledger.Table, id uint64) bool {
		return record.Held.Contains(id) && !record.Unconfirmed.Contains(id) && record.Owed.CheckedAdd(id)
	}
	// The device may have dropped the children of a returning parent by a cascade. Marking them as orphans raises their length.
	err := b.visitDescendants(ctx, b.returnedParents, func(record *ledger.Table, id uint64) bool {
		owed := owe(record, id)
		return !record.Unconfirmed.Contains(id) && markOrphan(record, id) || owed
	})
	if err == nil {
		err = b.visitDescendants(ctx, b.newParents, owe)
	}
	if err != nil || len(b.lostParents) == 0 {
		return err
	}
	return b.markNewOrphans(ctx)
}

func markOrphan(record *ledger.Table, id uint64) bool {
	return record.Held.Contains(id) && record.Orphaned.CheckedAdd(id)
}

// markNewOrphans marks the descendants of the parents that this page takes away. That cannot wait: if a child later moves to
// another parent, nothing shows that the device had dropped it.
func (b *pageBuilder) markNewOrphans(ctx context.Context) error {
	orphans := maps.Clone(b.lostParents)
	for t := range b.lostParents {
		for _, ref := range t.children {
			if !ref.refersToKey() && !b.ledger.Table(ref.child.ID).Held.IsEmpty() {
				b.queueCollect(ref.child, ref.orphansStatement(), nil, orphans, markOrphan)
			}
		}
	}
	if err := b.tx.Flush(ctx); err != nil {
		return err
	}
	return b.visitDescendants(ctx, orphans, markOrphan)
}

// queueCollect runs a statement that returns row ids of a table, and adds to found those that accept takes.
func (b *pageBuilder) queueCollect(t *tableAccess, sql string, args []any, found idsByTable, accept func(*ledger.Table, uint64) bool) {
	record := b.ledger.Table(t.ID)
	b.tx.QueueRows(sql, args, func(fields [][]byte) error {
		if id := int8Field(fields[0]); accept(record, uint64(id)) {
			found[t] = append(found[t], id)
		}
		return nil
	})
}

// visitDescendants visits the visible children of some rows, and then the children of those for which visit returns true.
func (b *pageBuilder) visitDescendants(ctx context.Context, parents idsByTable, visit func(*ledger.Table, uint64) bool) error {
	for len(parents) > 0 {
		found := idsByTable{}
		for t, ids := range parents {
			for _, ref := range t.children {
				record := b.ledger.Table(ref.child.ID)
				if record.Held.IsEmpty() || record.Held.GetCardinality() == record.Held.AndCardinality(&record.Unconfirmed) && len(b.lostParents) == 0 {
					// The device has no children from before this page, as in most of a first pull.
					continue
				}
				scan, err := b.shouldScanForChildren(ctx, ref, ids)
				if err != nil {
					return err
				}
				b.queueCollect(ref.child, ref.childrenStatement(scan), []any{ids}, found, visit)
			}
		}
		if err := b.tx.Flush(ctx); err != nil {
			return err
		}
		parents = found
	}
	return nil
}

// shouldScanForChildren reports whether to find children by reading all of the caller's rows, and not by the foreign key's
// index. That index leads to every user's children, and a shared parent, such as a country, may have millions.
func (b *pageBuilder) shouldScanForChildren(ctx context.Context, ref reference, parents []int64) (scan bool, err error) {
	if !ref.child.rowSecurity {
		return false, nil
	}
	if !ref.ChildLookup.Indexed || !ref.child.OwnerSeesAll {
		return true, nil
	}
	held := int64(b.ledger.Table(ref.child.ID).Held.GetCardinality())
	b.tx.QueueRows(ref.countChildrenStatement(), []any{parents, held}, func(fields [][]byte) error {
		scan = int8Field(fields[0]) == held
		return nil
	})
	err = b.tx.Flush(ctx)
	return scan, err
}
