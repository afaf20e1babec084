package ledger

import (
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// Two copies of one database file sync under one site id, each with its own cursor. If they shared a ledger, each would look
// like a backup after the other had synced, and would download everything again.
//
// So when a cursor from the past arrives, the present ledger is first set aside in Ledger.Copies. If the cursor of that
// ledger comes back later, there really are two copies, and each goes on with its own ledger.
//
// A push does not say which copy it is from. So the copies share Offsets and UsedLengths, and each is sent every pushed row.

const (
	maxCopies = 3
	// copyExpirySeconds is how long a copy may stay away. After that it is treated as a backup again.
	copyExpirySeconds = 90 * 24 * 60 * 60
)

// setAside adds a copy of the ledger, as it is now, to Copies, and returns it. The oldest one makes room if needed.
func (l *Ledger) setAside() *Ledger {
	own := *l
	own.Copies, own.SetAsideAt = nil, time.Now().Unix()
	// Encoding and decoding makes a deep copy, and cannot fail.
	aside, _ := Decode(own.Encode())
	l.Copies = slices.Insert(l.Copies[:min(len(l.Copies), maxCopies-1)], 0, aside)
	return aside
}

// switchCopy looks in Copies for the ledger that expects a cursor. If there is one, it trades places with the present
// ledger.
func (l *Ledger) switchCopy(cursor int64) bool {
	at := slices.IndexFunc(l.Copies, func(c *Ledger) bool { return c.expects(cursor) })
	if at < 0 {
		return false
	}
	next := l.Copies[at]
	l.Copies = slices.Delete(l.Copies, at, at+1)
	l.setAside()
	for id, t := range l.Tables {
		next.Table(id).takeLengths(t)
	}
	next.Copies, next.CopiesSeenAt, next.DeletedUnknownKeys = l.Copies, l.CopiesSeenAt, l.DeletedUnknownKeys
	next.PrunesSeen, next.AcknowledgedAtPrune, next.MayHoldPruned = l.PrunesSeen, l.AcknowledgedAtPrune, l.MayHoldPruned
	// A prune may have dropped the only sign that this copy lost access to a row, and only the other ledger has noticed it.
	next.RecheckAccess()
	next.owePushedRows()
	*l = *next
	return true
}

// takeLengths adopts the offsets and used lengths of another copy, and owes this copy the rows for which they differ. The
// server ignores a write at or below a used length, so this copy must learn of each one before it edits the row.
func (t *Table) takeLengths(other *Table) {
	t.repeatTombstones(roaring64.And(t.UsedLengths.differing(other.UsedLengths), other.UsedLengths.IDs()))
	t.Owed.Or(roaring64.And(t.Offsets.differing(other.Offsets), &t.Held))
	t.Offsets, t.UsedLengths, t.EarlierOffsets, t.DeletedSpellings = other.Offsets, other.UsedLengths, other.EarlierOffsets, other.DeletedSpellings
}

// reviewCopies drops the copies that have expired, and reports whether the file is known to have copies in use. switched is
// the result of switchCopy for this request.
func (l *Ledger) reviewCopies(switched bool) bool {
	now := time.Now().Unix()
	if switched && !l.Tentative && !l.Copies[0].Tentative {
		if !l.hasLiveCopies() {
			// This is the first proof of a copy. Until now each push was credited to whichever copy had pulled last, so both
			// ledgers may be wrong.
			for _, record := range l.withCopies() {
				record.oweAllItEverHad()
			}
		}
		l.CopiesSeenAt = now
	}
	l.Copies = slices.DeleteFunc(l.Copies, func(c *Ledger) bool { return now-c.SetAsideAt > copyExpirySeconds })
	return l.hasLiveCopies()
}

// withCopies returns this ledger and those that are set aside.
func (l *Ledger) withCopies() []*Ledger { return append([]*Ledger{l}, l.Copies...) }

// hasLiveCopies reports whether two real copies have synced recently. Copies alone does not say: it also has the ledgers
// from before a restore, which never come back.
func (l *Ledger) hasLiveCopies() bool { return time.Now().Unix()-l.CopiesSeenAt <= copyExpirySeconds }

// RepeatTombstone sends a row's tombstone again, to every copy that has had it.
func (l *Ledger) RepeatTombstone(table, id int64) {
	for _, record := range l.withCopies() {
		record.Table(table).repeatTombstones(roaring64.BitmapOf(uint64(id)))
	}
}

// CopiesHolding counts the copies that are set aside and hold a row.
func (l *Ledger) CopiesHolding(table, id int64) (count int) {
	for _, c := range l.Copies {
		if c.Table(table).Held.Contains(uint64(id)) {
			count++
		}
	}
	return count
}

// OwePushToCopies ends a push. It owes the pushed rows to every copy, since any of them may be one that did not send it.
func (l *Ledger) OwePushToCopies(device *Continuity) {
	for id, t := range l.Tables {
		for _, other := range l.Copies {
			o := other.Table(id)
			if l.hasLiveCopies() {
				// Say that copy has deleted "a" at 2, "a" was pruned, and the sender now inserts "a" at 1. That copy must get it at
				// 3. UnlistedDeleteLength sees to that only for rows that are not held, and this one is about to be.
				for row := range roaring64.Values(roaring64.AndNot(&t.Pushed, &o.Held)) {
					t.MarkLengthUsed(int64(row), device.UnlistedDeleteLengthFor(int64(row)))
				}
			}
			o.oweAll(&t.Pushed)
			if o.HasRoomForMisspelledKeys() {
				o.addMisspelledKeysOf(t)
			}
		}
		if l.hasLiveCopies() {
			t.oweAll(&t.Pushed)
		}
	}
}
