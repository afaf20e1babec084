package ledger

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/payload"
)

// Visit is a device's request for a page.
type Visit struct {
	// Cursor is the one that the device came with. A negative one stands for that of the last page sent.
	Cursor int64
	// Acknowledged is the device's own version up to which its changes are committed.
	Acknowledged int64
	Stock        bool
	*Continuity
}

// Resume works out from a device's cursor which pages it has, and reports whether it is ahead of this ledger.
func (l *Ledger) Resume(v Visit) (ahead bool) {
	if v.Cursor < 0 {
		if v.Cursor = l.Issued; l.UnconfirmedAfter == l.Issued {
			v.Cursor = l.Cursor
		}
	}
	ahead = v.Cursor > l.Issued
	issued, switched := max(l.Issued, v.Cursor), !ahead && !l.expects(v.Cursor) && l.switchCopy(v.Cursor)
	if v.MayBeBackup {
		l.doubtPushes(v)
	}
	lost := v.Cursor == l.Cursor
	switch {
	case l.Issued == 0 && v.Cursor < v.Forgotten.Cursor && v.Acknowledged > 0:
		// It was forgotten, and has come back as a backup from before its last push.
		issued, lost = max(issued, l.goBack(v)), false
	case lost:
		l.resend(v)
	case l.expects(v.Cursor):
		l.confirm()
	case ahead:
		l.resend(v)
		l.oweAllItEverHad()
		for _, t := range l.Tables {
			// It may have later lives of those rows than this ledger knows of.
			t.RepeatedTombstones.Clear()
		}
	case v.Cursor > l.UnconfirmedAfter:
		// The page was asked for twice, by a request that was held up or by a copy, and this is the earlier answer.
		l.setAside().Tentative = true
		l.resend(v)
	default:
		l.setAside()
		issued = max(issued, l.goBack(v))
	}
	if !lost || switched {
		l.Cursor, l.UnconfirmedAfter, l.Issued = v.Cursor, issued, issued
	}
	v.Copied = l.reviewCopies(switched)
	l.MayLackOwnWrites = l.MayLackOwnWrites || v.Copied
	return ahead
}

// expects reports whether a cursor is that of the last page, or of the one before.
func (l *Ledger) expects(cursor int64) bool {
	return cursor == l.Cursor || cursor == l.Issued && l.UnconfirmedAfter < l.Issued
}

// NeedsPage reports whether the device must get a new cursor although nothing is new to it; see Continuity.Pushed.
// A stock client gets one only with a change, and so only if a table is known that it may have.
func (l *Ledger) NeedsPage(v Visit, candidates []Anchor) bool {
	return (v.Pushed || l.PushedSinceCursor) && (!v.Stock || l.Anchor.Table != "" || candidates != nil)
}

// Issue records that a page is being sent under the next number. For a stock client it ends the page in one of the candidates.
func (l *Ledger) Issue(v Visit, page *payload.Payload, candidates []Anchor) {
	if l.Issued++; v.Stock {
		l.endPage(page, candidates)
	}
	if v.Pushed {
		v.PushCursor = l.Issued
	}
	l.AcknowledgedAtLastPage, l.PushedSinceCursor = v.Acknowledged, l.PushedSinceCursor || v.Pushed
	for _, t := range l.Tables {
		t.PushedBeforePage.Or(&t.Pushed)
		t.Pushed.Clear()
	}
}

func (l *Ledger) confirm() {
	for _, t := range l.Tables {
		t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(s EarlierOffset) bool { return t.Unconfirmed.Contains(uint64(s.ID)) })
		t.MisspelledKeys = slices.DeleteFunc(t.MisspelledKeys, func(s MisspelledKey) bool { return s.Sent })
		t.Unconfirmed.Clear()
		t.PushedBeforePage.Clear()
		t.RepeatedTombstones.And(&t.Held)
	}
	if l.Tried.Table != "" {
		l.Anchor = l.Tried
	}
	l.Misses, l.Tried, l.Position, l.PendingPosition = 0, Anchor{}, l.PendingPosition, ""
	l.AcknowledgedAtCursor, l.PushedSinceCursor, l.Tentative = l.AcknowledgedAtLastPage, false, false
}

// resend assumes the worst of the pending page: that the device has its rows, and that it lacks them.
func (l *Ledger) resend(v Visit) {
	lost := l.PendingPosition != "" || l.PushedSinceCursor
	for _, t := range l.Tables {
		lost = lost || !t.Unconfirmed.IsEmpty()
		t.Leaving.Or(roaring64.AndNot(&t.Unconfirmed, &t.Held))
		t.Owed.Or(roaring64.AndNot(roaring64.And(&t.Unconfirmed, &t.Held), &t.Leaving))
		t.Held.Or(&t.Unconfirmed)
		t.ReferencesCleared.AndNot(&t.Unconfirmed)
		t.Unconfirmed.Clear()
		for i := range t.MisspelledKeys {
			t.MisspelledKeys[i].Sent = false
		}
		t.trimEarlierOffsets()
	}
	if lost {
		l.Misses++
	}
	if l.PushedSinceCursor {
		l.doubtPushes(v)
	}
}

// doubtPushes allows that the device is a backup from before its latest pushes, and lacks the rows that they wrote.
func (l *Ledger) doubtPushes(v Visit) {
	l.oweWritten()
	if v.Stock && l.AcknowledgedAtCursor < v.Acknowledged {
		v.askToResend(l.AcknowledgedAtCursor + 1)
	}
}

func (l *Ledger) oweWritten() {
	for _, t := range l.Tables {
		t.owe(roaring64.Or(&t.Pushed, &t.PushedBeforePage))
		t.Pushed.Clear()
		t.PushedBeforePage.Clear()
	}
	l.MayLackOwnWrites = true
}

// oweAllItEverHad is for a device that may lack any row, and any tombstone.
func (l *Ledger) oweAllItEverHad() {
	l.oweWritten()
	for id, t := range l.Tables {
		removed := t.UsedLengths.IDs()
		for _, other := range l.Copies {
			// The device may stem from that copy, and have a later life of the row.
			o := other.Table(id)
			t.owe(roaring64.And(removed, roaring64.AndNot(&o.Held, &o.RepeatedTombstones)))
		}
		t.repeatTombstones(removed)
	}
	l.OweEverything()
	l.Position, l.PendingPosition = "", ""
}

// NoteResend takes the version from which a device has sent changes again unasked, or zero. If it has confirmed a page
// since it sent them first, it is probably a backup from before both.
func (l *Ledger) NoteResend(from int64) {
	if from > 0 && from <= l.AcknowledgedAtCursor {
		l.oweAllItEverHad()
	}
}

// goBack starts over with a device that has a cursor from the past. It returns a number that the next page must be above.
func (l *Ledger) goBack(v Visit) int64 {
	l.resend(v)
	l.oweAllItEverHad()
	l.AcknowledgedAtCursor, l.Tentative, v.WentBack = 0, true, v.Cursor > 0
	l.MayHoldPruned = l.MayHoldPruned || l.AcknowledgedAtPrune > 0
	if !v.Stock || v.Acknowledged == 0 {
		return 0
	}
	v.askToResend(1)
	// A page raises a stock client's version to its own number, which puts later writes above all that were sent.
	return v.Acknowledged
}
