package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// A device that is restored from a backup lacks rows that the ledger lists as held, some of which it wrote itself. It also
// still has rows for which it was sent tombstones later. The rules here send it both again.

// startOver is for a device that comes with a cursor from the past.
func (l *Ledger) startOver(v Visit, r *Resumed) {
	l.resendLastPage(v, r)
	l.oweAllItEverHad()
	l.AcknowledgedAtCursor, l.Tentative = 0, true
	l.MayHoldPruned = l.MayHoldPruned || l.AcknowledgedAtPrune > 0
	r.StartedOver, v.WentBack = true, v.Cursor > 0
	if v.Acknowledged > 0 {
		r.DoubtfulFrom = 1
	}
}

// doubtPushes is for a device that may be a backup from just before its latest pushes. Its cursor is still the right one.
func (l *Ledger) doubtPushes(v Visit, r *Resumed) {
	l.owePushedRows()
	if l.AcknowledgedAtCursor < v.Acknowledged {
		r.DoubtfulFrom = l.AcknowledgedAtCursor + 1
	}
}

// NoteResend takes the version from which a device has pushed changes again without being asked, or zero. After a lost
// reply that is normal. But if it has confirmed a page since it first pushed them, it is probably a backup from before both.
func (l *Ledger) NoteResend(from int64) {
	if from > 0 && from <= l.AcknowledgedAtCursor {
		l.oweAllItEverHad()
	}
}

// owePushedRows sends the device the rows that it has pushed since the last confirmed page.
func (l *Ledger) owePushedRows() {
	for _, t := range l.Tables {
		t.oweAll(roaring64.Or(&t.Pushed, &t.PushedBeforePage))
		t.Pushed.Clear()
		t.PushedBeforePage.Clear()
	}
	l.MayLackOwnWrites = true
}

// oweAllItEverHad sends the device every held row and every tombstone again.
func (l *Ledger) oweAllItEverHad() {
	l.owePushedRows()
	for id, t := range l.Tables {
		removed := t.UsedLengths.IDs()
		for _, other := range l.Copies {
			// Say this ledger sent a tombstone at 2, and the other copy has the row again at 3. The device may be a backup of that
			// copy, where a repeat at 2 would do nothing. So it gets a new tombstone, or the row if that is visible.
			o := other.Table(id)
			t.oweAll(roaring64.And(removed, roaring64.AndNot(&o.Held, &o.RepeatedTombstones)))
		}
		t.repeatTombstones(removed)
	}
	l.OweEverything()
	l.Bookmark = Bookmark{}
}
