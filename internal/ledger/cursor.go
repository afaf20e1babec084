package ledger

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// Any reply can be lost, so a page counts as delivered only when the device comes back with its number as the cursor.
// After page 8 has been sent in answer to cursor 7:
//
//	cursor 8   confirms the page
//	cursor 7   the page was lost, and its rows are sent again
//	cursor 3   the device is a backup or a copy, and is sent everything again
//	cursor 12  the ledger is from a backup of the server, and the device is sent everything again

// Visit is a device's request for a page.
type Visit struct {
	// Cursor is the one that the device came with. A negative one stands for that of the last page sent.
	Cursor int64
	// Acknowledged is the device's own version up to which its changes are committed.
	Acknowledged int64
	*Continuity
}

// Resumed is what [Ledger.Resume] has concluded from a cursor.
type Resumed struct {
	// Confirmed is set if the device has applied the last page, and LostPage if it was sent one and has not.
	Confirmed, LostPage bool
	// Ahead is set if the device has pages that this ledger does not know of.
	Ahead bool
	// StartedOver is set if the cursor is from the past, so that the device is sent everything again.
	StartedOver bool
	// DoubtfulFrom is set if the device may be a backup from before some of its acknowledged pushes. It is the first
	// version of those pushes, which a backup would use again for other changes.
	DoubtfulFrom int64
}

// Resume starts a pull. It works out from the cursor which pages the device has, and owes it the rows of the others.
func (l *Ledger) Resume(v Visit) (r Resumed) {
	if v.Cursor < 0 {
		v.Cursor = l.latestCursor()
	}
	r.Ahead = v.Cursor > l.Issued
	// Copies of a file share one series of page numbers.
	issued := max(l.Issued, v.Cursor)
	switchedCopy := !r.Ahead && !l.expects(v.Cursor) && l.switchCopy(v.Cursor)
	if v.MayBeBackup {
		l.doubtPushes(v, &r)
	}
	isSameCursor := v.Cursor == l.Cursor
	switch {
	case l.Issued == 0 && v.Cursor < v.Forgotten.Cursor && v.Acknowledged > 0:
		// The device was forgotten, and has come back as a backup from before its last push.
		l.startOver(v, &r)
	case isSameCursor:
		l.resendLastPage(v, &r)
	case l.expects(v.Cursor):
		l.confirmLastPage()
		r.Confirmed = true
	case r.Ahead:
		l.resendLastPage(v, &r)
		l.oweAllItEverHad()
		for _, t := range l.Tables {
			// The device may have these rows at higher lengths than this ledger knows, so a repeat would not remove them.
			t.RepeatedTombstones.Clear()
		}
	case v.Cursor > l.UnconfirmedAfter:
		// One cursor was answered twice, and the device has applied the earlier answer. The other request was delayed in
		// the network, or came from a copy of the file.
		l.setAside().Tentative = true
		l.resendLastPage(v, &r)
	default:
		l.setAside()
		l.startOver(v, &r)
	}
	if !isSameCursor || r.StartedOver || switchedCopy {
		l.Cursor, l.UnconfirmedAfter, l.Issued = v.Cursor, issued, issued
	}
	v.Copied = l.reviewCopies(switchedCopy)
	l.MayLackOwnWrites = l.MayLackOwnWrites || v.Copied
	return r
}

// latestCursor returns the cursor that the device has if no page was lost.
func (l *Ledger) latestCursor() int64 {
	if l.UnconfirmedAfter == l.Issued {
		return l.Cursor
	}
	return l.Issued
}

// expects reports whether a cursor is the last one that the device came with, or that of the page sent in answer.
func (l *Ledger) expects(cursor int64) bool { return cursor == l.Cursor || cursor == l.latestCursor() }

// SkipPageNumbers makes the next page's number higher than n. It may follow a Resume that has started over.
func (l *Ledger) SkipPageNumbers(n int64) {
	l.Issued = max(l.Issued, n)
	l.UnconfirmedAfter = l.Issued
}

// NeedsNewCursor reports whether the device must get a page even if nothing is new to it. The first page after a push
// always counts, so that a backup from before that push can be recognised by its old cursor.
func (l *Ledger) NeedsNewCursor(v Visit) bool { return v.Pushed || l.PushedSinceCursor }

// Issue ends a pull. It records that a page is being sent under the next number.
func (l *Ledger) Issue(v Visit) {
	l.Issued++
	if v.Pushed {
		v.PushCursor, l.PushedSinceCursor = l.Issued, true
	}
	l.AcknowledgedAtLastPage = v.Acknowledged
	for _, t := range l.Tables {
		t.PushedBeforePage.Or(&t.Pushed)
		t.Pushed.Clear()
	}
}

// SkipPage stands in for a pull that cannot be made, and returns the device's next cursor. That is a new one, for an empty
// page, only after a push.
func (l *Ledger) SkipPage(v Visit) int64 {
	if l.Resume(v); !l.NeedsNewCursor(v) {
		return v.Cursor
	}
	l.Bookmark.Pending = l.Bookmark.Confirmed
	l.Issue(v)
	return l.Issued
}

// StartReadAhead comes before a Resume that confirms a page which the device has yet to store. It remembers that page's rows.
func (l *Ledger) StartReadAhead() {
	for _, t := range l.Tables {
		t.Unstored = *t.Unconfirmed.Clone()
	}
}

// EndReadAhead forgets those rows. If their page was lost, they count as a part of the last one.
func (l *Ledger) EndReadAhead(wasLost bool) {
	for _, t := range l.Tables {
		if wasLost {
			t.Unconfirmed.Or(&t.Unstored)
		}
		t.Unstored.Clear()
	}
}

// confirmLastPage drops what was kept in case the page had to be sent again.
func (l *Ledger) confirmLastPage() {
	for _, t := range l.Tables {
		t.dropEarlierOffsets(&t.Unconfirmed)
		t.MisspelledKeys = slices.DeleteFunc(t.MisspelledKeys, func(k MisspelledKey) bool { return k.Sent })
		t.Unconfirmed.Clear()
		t.PushedBeforePage.Clear()
		t.RepeatedTombstones.And(&t.Held)
	}
	l.Bookmark = Bookmark{Confirmed: l.Bookmark.Pending}
	l.AcknowledgedAtCursor, l.PushedSinceCursor, l.Tentative = l.AcknowledgedAtLastPage, false, false
}

// resendLastPage owes the device the last page's rows and tombstones again. The device may have applied the page and then
// crashed before it saved the cursor, so all of these rows also count as held.
func (l *Ledger) resendLastPage(v Visit, r *Resumed) {
	r.LostPage = l.Bookmark.Pending != "" || l.PushedSinceCursor
	for _, t := range l.Tables {
		r.LostPage = r.LostPage || !t.Unconfirmed.IsEmpty()
		tombstones, live := roaring64.AndNot(&t.Unconfirmed, &t.Held), roaring64.And(&t.Unconfirmed, &t.Held)
		t.Leaving.Or(tombstones)
		t.Owed.Or(roaring64.AndNot(live, &t.Leaving))
		t.Held.Or(&t.Unconfirmed)
		t.ReferencesCleared.AndNot(&t.Unconfirmed)
		t.Unconfirmed.Clear()
		for i := range t.MisspelledKeys {
			t.MisspelledKeys[i].Sent = false
		}
		t.trimEarlierOffsets()
	}
	if l.PushedSinceCursor {
		l.doubtPushes(v, r)
	}
}
