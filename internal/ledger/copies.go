package ledger

import (
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// A device that comes with a cursor from the past is a backup, a copy, or only a request that was held up. So its record is
// set aside, and taken up again if its cursor comes back. Each copy of a file then has a record of its own, and none
// downloads everything whenever another has synced.
//
// A push does not say which copy it is from. So the copies share their offsets and floors, and each is sent every write.

const (
	maxCopies = 3
	// copyPatience is how long a copy may stay away, in seconds. After that it is taken for a backup again.
	copyExpirySeconds = 90 * 24 * 60 * 60
)

// setAside keeps the record as it is now among the copies, and returns that copy.
func (l *Ledger) setAside() *Ledger {
	own := *l
	own.Copies, own.SetAsideAt = nil, time.Now().Unix()
	// What was just encoded decodes.
	aside, _ := Decode(own.Encode())
	l.Copies = slices.Insert(l.Copies[:min(len(l.Copies), maxCopies-1)], 0, aside)
	return aside
}

// switchCopy takes up the record that expects a cursor, if there is one, and sets the present one aside.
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
	// It has not compared its rows since any prune that the other record has seen.
	next.RecheckAccess()
	next.oweWritten()
	*l = *next
	return true
}

// takeLengths adopts the offsets and floors of another copy, and owes the rows whose length has changed with that.
// A write at or below a floor is dropped, so this copy must hear of each new one.
func (t *Table) takeLengths(other *Table) {
	t.repeatTombstones(roaring64.And(t.UsedLengths.differing(other.UsedLengths), other.UsedLengths.IDs()))
	t.Owed.Or(roaring64.And(t.Offsets.differing(other.Offsets), &t.Held))
	t.Offsets, t.UsedLengths, t.EarlierOffsets, t.DeletedSpellings = other.Offsets, other.UsedLengths, other.EarlierOffsets, other.DeletedSpellings
}

// reviewCopies drops the copies that are long gone, and reports whether some are known to take turns.
func (l *Ledger) reviewCopies(switched bool) bool {
	now := time.Now().Unix()
	if switched && !l.Tentative && !l.Copies[0].Tentative {
		if !l.hasLiveCopies() {
			// Until now each push was put down to whichever copy had pulled last.
			for _, record := range l.withCopies() {
				record.oweAllItEverHad()
			}
		}
		l.CopiesSeenAt = now
	}
	l.Copies = slices.DeleteFunc(l.Copies, func(c *Ledger) bool { return now-c.SetAsideAt > copyExpirySeconds })
	return l.hasLiveCopies()
}

// withCopies returns this record and those that are set aside.
func (l *Ledger) withCopies() []*Ledger { return append([]*Ledger{l}, l.Copies...) }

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

// SharePush owes the rows of a push to every copy that may not be its sender.
func (l *Ledger) OwePushToCopies(device *Continuity) {
	for id, t := range l.Tables {
		for _, other := range l.Copies {
			o := other.Table(id)
			if l.hasLiveCopies() {
				// Once a row is held it is no longer sent above the unlisted length, though this copy may have deleted its key.
				for row := range roaring64.Values(roaring64.AndNot(&t.Pushed, &o.Held)) {
					t.MarkLengthUsed(int64(row), device.UnlistedDeleteLengthFor(int64(row)))
				}
			}
			o.owe(&t.Pushed)
			if o.HasRoomForMisspelledKeys() {
				o.addMisspelledKeysOf(t)
			}
		}
		if l.hasLiveCopies() {
			t.owe(&t.Pushed)
		}
	}
}
