package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// Needs returns the rows whose clocks must stay, because the device may have them and would need their keys for tombstones.
// A copy counts only if it is known to exist.
func (l *Ledger) Needs() *IDs {
	needed := &IDs{}
	for _, t := range l.Tables {
		needed.Or(roaring64.FastOr(&t.Held, &t.Pending, &t.Written, &t.PendingWritten))
	}
	if l.hasLiveCopies() {
		for _, other := range l.Copies {
			needed.Or(other.Needs())
		}
	}
	return needed
}

// Removed returns the rows that the device has had at some time, and deleted or lost.
func (l *Ledger) Removed() *IDs {
	removed := &IDs{}
	for _, t := range l.Tables {
		removed.Or(t.Floors.IDs())
	}
	return removed
}

// DropPruned takes rows whose clocks are gone off the record, and returns the highest length that the device used for any.
func (l *Ledger) DropPruned(gone *IDs) (length int64) {
	for _, t := range l.Tables {
		length = max(length, t.Floors.drop(gone))
		t.Offsets.drop(gone)
		t.dropSteps(gone)
		for _, set := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.Unlinked, &t.Orphaned, &t.Repeated} {
			set.AndNot(gone)
		}
	}
	return length
}

// DoubtAccess makes the next pull compare every table with what the user may read.
func (l *Ledger) DoubtAccess() {
	for _, t := range l.Tables {
		t.Access = 0
	}
}

// Absorb adds the record that the same device had under another subject, and owes it everything.
// relengthed has the rows that it has given a new length since, for which the former offsets no longer hold.
// unlisted is the former record's unlisted length.
func (l *Ledger) Absorb(former *Ledger, unlisted int64, relengthed *IDs) {
	for id, t := range l.Tables {
		// The rows that only the new record has sent were sent without regard to that.
		for row := range roaring64.Values(roaring64.AndNot(roaring64.AndNot(&t.Held, &former.Table(id).Held), relengthed)) {
			t.RaiseFloor(int64(row), unlisted)
		}
	}
	for id, old := range former.Tables {
		t := l.Table(id)
		t.Held.Or(roaring64.FastOr(&old.Held, &old.Pending, &old.Written, &old.PendingWritten))
		t.Orphaned.Or(&old.Orphaned)
		t.Repeated.Clear()
		t.Floors.raise(old.Floors, &IDs{})
		t.DeletedSpellings.raise(old.DeletedSpellings, &IDs{})
		t.Offsets.raise(old.Offsets, relengthed)
		t.addStrays(old)
	}
	l.OweEverything()
	l.HasGhosts, l.HasOrphans = l.HasGhosts || former.HasGhosts, l.HasOrphans || former.HasOrphans
	l.Prunes, l.PrunedVersion = min(l.Prunes, former.Prunes), max(l.PrunedVersion, former.PrunedVersion)
	l.MayHoldPruned = l.MayHoldPruned || former.MayHoldPruned
	l.Position, l.PendingPosition, l.Replaying = "", "", true
}
