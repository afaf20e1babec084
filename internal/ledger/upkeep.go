package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// Needs returns the rows whose clocks must stay, because the device may have them and would need their keys for tombstones.
// A copy counts only if it is known to exist.
func (l *Ledger) NeededRows() *IDs {
	needed := &IDs{}
	for _, t := range l.Tables {
		needed.Or(roaring64.FastOr(&t.Held, &t.Unconfirmed, &t.Pushed, &t.PushedBeforePage))
	}
	if l.hasLiveCopies() {
		for _, other := range l.Copies {
			needed.Or(other.NeededRows())
		}
	}
	return needed
}

// Removed returns the rows that the device has had at some time, and deleted or lost.
func (l *Ledger) RemovedRows() *IDs {
	removed := &IDs{}
	for _, t := range l.Tables {
		removed.Or(t.UsedLengths.IDs())
	}
	return removed
}

// DropPruned takes rows whose clocks are gone off the record, and returns the highest length that the device used for any.
func (l *Ledger) DropPruned(gone *IDs) (length int64) {
	for _, t := range l.Tables {
		length = max(length, t.UsedLengths.drop(gone))
		t.Offsets.drop(gone)
		t.dropEarlierOffsets(gone)
		for _, set := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.ReferencesCleared, &t.Orphaned, &t.RepeatedTombstones} {
			set.AndNot(gone)
		}
	}
	return length
}

// DoubtAccess makes the next pull compare every table with what the user may read.
func (l *Ledger) RecheckAccess() {
	for _, t := range l.Tables {
		t.AccessDigest = 0
	}
}

// Absorb adds the record that the same device had under another subject, and owes it everything.
// relengthed has the rows that it has given a new length since, for which the former offsets no longer hold.
// unlisted is the former record's unlisted length.
func (l *Ledger) MergeFormer(former *Ledger, unlisted int64, relengthed *IDs) {
	for id, t := range l.Tables {
		// The rows that only the new record has sent were sent without regard to that.
		for row := range roaring64.Values(roaring64.AndNot(roaring64.AndNot(&t.Held, &former.Table(id).Held), relengthed)) {
			t.MarkLengthUsed(int64(row), unlisted)
		}
	}
	for id, old := range former.Tables {
		t := l.Table(id)
		t.Held.Or(roaring64.FastOr(&old.Held, &old.Unconfirmed, &old.Pushed, &old.PushedBeforePage))
		t.Orphaned.Or(&old.Orphaned)
		t.RepeatedTombstones.Clear()
		t.UsedLengths.raise(old.UsedLengths, &IDs{})
		t.DeletedSpellings.raise(old.DeletedSpellings, &IDs{})
		t.Offsets.raise(old.Offsets, relengthed)
		t.addMisspelledKeysOf(old)
	}
	l.OweEverything()
	l.DeletedUnknownKeys, l.HasOrphans = l.DeletedUnknownKeys || former.DeletedUnknownKeys, l.HasOrphans || former.HasOrphans
	l.PrunesSeen, l.AcknowledgedAtPrune = min(l.PrunesSeen, former.PrunesSeen), max(l.AcknowledgedAtPrune, former.AcknowledgedAtPrune)
	l.MayHoldPruned = l.MayHoldPruned || former.MayHoldPruned
	l.Position, l.PendingPosition, l.MayLackOwnWrites = "", "", true
}
