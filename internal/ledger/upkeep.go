package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// NeededRows returns the rows whose clocks a prune must keep. The device may have them, and their tombstones need the keys
// that only the clocks have. Ledgers that are set aside count only if their copies are known to be in use.
func (l *Ledger) NeededRows() *IDs {
	needed := &IDs{}
	for _, t := range l.Tables {
		needed.Or(roaring64.FastOr(&t.Held, &t.Unconfirmed, &t.Unstored, &t.Pushed, &t.PushedBeforePage))
	}
	if l.hasLiveCopies() {
		for _, other := range l.Copies {
			needed.Or(other.NeededRows())
		}
	}
	return needed
}

// RemovedRows returns the rows that the device has deleted, or been sent a tombstone or a reset for.
func (l *Ledger) RemovedRows() *IDs {
	removed := &IDs{}
	for _, t := range l.Tables {
		removed.Or(t.UsedLengths.IDs())
	}
	return removed
}

// DropPruned takes rows whose clocks are gone off the ledger. It returns the highest length that the device has used for any
// of them, which must go into Continuity.UnlistedDeleteLength.
func (l *Ledger) DropPruned(gone *IDs) (length int64) {
	for _, t := range l.Tables {
		length = max(length, t.UsedLengths.drop(gone))
		t.Offsets.drop(gone)
		t.dropEarlierOffsets(gone)
		for _, set := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.ReferencesCleared, &t.Orphaned, &t.RepeatedTombstones, &t.InSubset, &t.OwedInPart} {
			set.AndNot(gone)
		}
	}
	return length
}

// MergeFormer adds the ledger that the same device had under another subject, and owes the device everything. It is for
// `syncgate devices carry-over`, where the device has already synced under its new subject.
//
// unlistedDeleteLength is the former one's. rewritten has the rows that the device has inserted or deleted under the new
// subject, for which the former offsets no longer hold.
func (l *Ledger) MergeFormer(former *Ledger, unlistedDeleteLength int64, rewritten *IDs) {
	for id, t := range l.Tables {
		// These rows were sent under the new subject, at lengths that the device may have ignored.
		for row := range roaring64.Values(roaring64.AndNot(roaring64.AndNot(&t.Held, &former.Table(id).Held), rewritten)) {
			t.MarkLengthUsed(int64(row), unlistedDeleteLength)
		}
	}
	for id, old := range former.Tables {
		t := l.Table(id)
		t.Held.Or(roaring64.FastOr(&old.Held, &old.Unconfirmed, &old.Unstored, &old.Pushed, &old.PushedBeforePage))
		t.Orphaned.Or(&old.Orphaned)
		t.RepeatedTombstones.Clear()
		t.UsedLengths.raise(old.UsedLengths, &IDs{})
		t.DeletedSpellings.raise(old.DeletedSpellings, &IDs{})
		t.Offsets.raise(old.Offsets, rewritten)
		t.addMisspelledKeysOf(old)
	}
	l.OweEverything()
	l.DeletedUnknownKeys, l.HasOrphans = l.DeletedUnknownKeys || former.DeletedUnknownKeys, l.HasOrphans || former.HasOrphans
	l.PrunesSeen, l.AcknowledgedAtPrune = min(l.PrunesSeen, former.PrunesSeen), max(l.AcknowledgedAtPrune, former.AcknowledgedAtPrune)
	l.MayHoldPruned = l.MayHoldPruned || former.MayHoldPruned
	l.Bookmark, l.MayLackOwnWrites = Bookmark{}, true
}
