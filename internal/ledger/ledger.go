// Package ledger is an engine's memory of one device: which rows it holds, and which it is owed.
//
// Row-level security says what a caller may read now, not what it had. Rows are named by the ids of their clocks.
// A length here is the device's own, which is the server's plus the row's offset.
package ledger

import (
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/syncgate/syncgate/payload"
)

// IDs is a set of row ids.
type IDs = roaring64.Bitmap

// Ledger is one device's record.
type Ledger struct {
	// Cursor is the last one that the device came back with. The pages numbered above Settled, up to Issued,
	// have been sent since. No number is used twice.
	Cursor, UnconfirmedAfter, Issued int64
	// Snapshot is how far the stamps have been read. Whatever it saw and the device lacks is owed.
	Snapshot Snapshot
	Epoch    int64
	// Anchor is a table that the device is known to have, and Tried the one that the pending page ends in.
	Anchor, Tried Anchor
	// Misses counts the pages in a row that were lost.
	Misses             int64
	DeletedUnknownKeys bool
	// HasOrphans says that the device has had a row whose parent it could not see.
	HasOrphans bool
	// Position is how far the extension engine has read, and PendingPosition how far the pending page goes.
	Position, PendingPosition string
	// Replaying says that it has started again, and sends the device's own changes too.
	MayLackOwnWrites bool
	Tables           map[int64]*Table

	// Version is the device's acknowledged version when the page of Cursor was sent, and PendingVersion when the last one was.
	AcknowledgedAtCursor, AcknowledgedAtLastPage int64
	// FollowsPush says that the device pushed between those two pages.
	PushedSinceCursor bool

	// Prunes is Continuity.Prunes when pruned rows were last taken off this record.
	PrunesSeen int64
	// PrunedVersion is the acknowledged version when some were last found. The device wrote them, if at all, no later.
	AcknowledgedAtPrune int64
	// MayHoldPruned says that the device has gone back in time since, and so may have rows that the server cannot name.
	MayHoldPruned bool

	// Copies has the records of other copies of the device's file, the last seen first. See copies.go.
	Copies []*Ledger
	// Unproven marks a record that has not had a page confirmed since it parted from the others.
	Tentative bool
	// SetAsideAt is when a copy was last seen, and TookTurnsAt when one proven copy last followed another, in Unix seconds.
	SetAsideAt, CopiesSeenAt int64
}

// Table is the part of a Ledger that concerns one table.
type Table struct {
	// Held has the rows that the device may have. Owed must be sent whole, and Leaving as tombstones.
	Held, Owed, Leaving IDs
	// Pending has the rows of the last page, which are owed again unless it is confirmed.
	Unconfirmed IDs
	// Written has the rows that the device has pushed since the last page, and PendingWritten those that it pushed before
	// that page. It is sent them too if the page is not confirmed, since it may be a backup from before it wrote them.
	Pushed, PushedBeforePage IDs
	// Orphaned has the held rows whose parent the device lacks. If it enforces foreign keys, it lacks these too.
	Orphaned IDs
	// Repeated has the rows that are held only so that their tombstone is sent again, in case the device lacks it. That
	// goes out at its first length: a higher one would wipe out a new row with that key on a device that did have it.
	RepeatedTombstones IDs
	// Unlinked has the leaving rows whose references have been cleared on the device.
	ReferencesCleared IDs
	// Offsets is the device's length minus the server's. It is always even.
	Offsets NumberByID
	// Floors is a length that the device has used up. A live row must reach it above that.
	UsedLengths NumberByID
	// Steps has the offsets from before they were raised by pages that are not confirmed.
	EarlierOffsets []EarlierOffset
	MisspelledKeys []MisspelledKey
	// DeletedSpellings is like Floors for keys that have no clock, by their checksums. See spellings.go.
	DeletedSpellings NumberByID
	// Shape and Access are digests of what the role could read, and of why, when the table was last read.
	ShapeDigest, AccessDigest int64
	// Generation is the table's generation when the device last had everything.
	Generation int64
	// Name is what the device calls the table, if it has pushed to it.
	Name string
}

// Step says that a length below From is from before a page, when the offset was Offset.
type EarlierOffset struct{ ID, Below, Offset int64 }

// Stray is a key that the device must delete, because the server has its row under another spelling.
type MisspelledKey struct {
	Key    payload.Key
	Length int64
	Sent   bool
}

// Table returns the record of a table, which is empty at first.
func (l *Ledger) Table(id int64) *Table {
	if l.Tables[id] == nil {
		l.Tables[id] = &Table{}
	}
	return l.Tables[id]
}

// OweEverything makes the next pull compare every table and send all of it.
func (l *Ledger) OweEverything() {
	for _, t := range l.Tables {
		t.OweEverything()
	}
}

// OweEverything makes the next pull compare the table, and send all that the device holds now.
func (t *Table) OweEverything() {
	t.Owed.Or(&t.Held)
	t.AccessDigest = 0
}

// Owe makes the next pull send a row whole, or its tombstone if the caller cannot read it.
func (t *Table) Owe(id int64) {
	t.Held.Add(uint64(id))
	t.Owed.Add(uint64(id))
	t.RepeatedTombstones.Remove(uint64(id))
}

func (t *Table) owe(ids *IDs) {
	t.Held.Or(ids)
	t.Owed.Or(ids)
	t.RepeatedTombstones.AndNot(ids)
}

// repeatTombstones owes the device the last tombstones of those of the rows that it does not hold.
func (t *Table) repeatTombstones(ids *IDs) {
	removed := roaring64.AndNot(ids, &t.Held)
	t.owe(removed)
	t.RepeatedTombstones.Or(removed)
}

// OffsetAt returns the offset that was in force when the device had a row at this length.
func (t *Table) OffsetAt(id, length int64) int64 {
	for _, step := range t.EarlierOffsets {
		if step.ID == id && length < step.Below {
			return step.Offset
		}
	}
	return t.Offsets.Get(id)
}

// Fit sets the offset of a row that the device has just written, whatever pages were pending for it.
func (t *Table) SetOffset(id, offset int64) {
	if offset != t.Offsets.Get(id) {
		t.Offsets.Set(id, offset)
		t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(s EarlierOffset) bool { return s.ID == id })
	}
}

func (t *Table) dropEarlierOffsets(ids *IDs) {
	t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(s EarlierOffset) bool { return ids.Contains(uint64(s.ID)) })
}

// trimSteps keeps the first few steps of each row, so that a device which never confirms a page cannot pile them up.
func (t *Table) trimEarlierOffsets() {
	const stepsForEachRow = 8
	seen := make(map[int64]int, len(t.EarlierOffsets))
	t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(s EarlierOffset) bool {
		seen[s.ID]++
		return seen[s.ID] > stepsForEachRow
	})
}

// RaiseFloor records that the device has used up a length.
func (t *Table) MarkLengthUsed(id, length int64) {
	if length > t.UsedLengths.Get(id) {
		t.UsedLengths.Set(id, length)
	}
}

// LiveLength returns the length at which to send a live row, and whether that is a new life for the device.
// used is a length at which the device has deleted the row's key before the row had a floor, or zero.
func (t *Table) LiveLength(id, serverLength, used int64) (length int64, raised bool) {
	length = serverLength + t.Offsets.Get(id)
	if floor := max(t.UsedLengths.Get(id), used); length <= floor {
		return (floor + 1) | 1, true
	}
	return length, false
}

// SentLive records a live row in the pending page.
func (t *Table) SentLive(id, serverLength, length int64) {
	t.step(id, length, length-serverLength)
	t.Held.Add(uint64(id))
	t.RepeatedTombstones.Remove(uint64(id))
	t.sent(id)
}

// TombstoneLength returns the length that removes a row from the device.
func (t *Table) TombstoneLength(id, serverLength int64) int64 {
	length := t.UsedLengths.Get(id)
	if !t.RepeatedTombstones.Contains(uint64(id)) {
		length = max(length, serverLength+t.Offsets.Get(id))
	}
	return (length + 1) &^ 1
}

// SentTombstone records a tombstone in the pending page.
func (t *Table) SentTombstone(id, length int64) {
	t.UsedLengths.Set(id, length)
	t.Held.Remove(uint64(id))
	t.Orphaned.Remove(uint64(id))
	t.sent(id)
}

// SentUnlinked records that a leaving row has been overwritten at a length, which it must never have again.
func (t *Table) SentClearedReferences(id, length int64) {
	t.MarkLengthUsed(id, length)
	t.ReferencesCleared.Add(uint64(id))
	t.Unconfirmed.Add(uint64(id))
}

func (t *Table) sent(id int64) {
	t.Owed.Remove(uint64(id))
	t.Leaving.Remove(uint64(id))
	t.ReferencesCleared.Remove(uint64(id))
	t.Unconfirmed.Add(uint64(id))
}

func (t *Table) step(id, from, offset int64) {
	if before := t.Offsets.Get(id); before != offset {
		t.EarlierOffsets = append(t.EarlierOffsets, EarlierOffset{id, from, before})
		t.Offsets.Set(id, offset)
	}
}

// Deleted records that the device has deleted a row itself.
func (t *Table) DeletedByDevice(id, length int64) {
	t.MarkLengthUsed(id, length)
	for _, set := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.Orphaned} {
		set.Remove(uint64(id))
	}
}

// HasRoomForStrays reports whether the strays that wait for a pull take less than a megabyte.
func (t *Table) HasRoomForMisspelledKeys() bool {
	const room, overhead = 1 << 20, 100
	size := 0
	for _, s := range t.MisspelledKeys {
		size += overhead + len(s.Key)
	}
	return size < room
}

// AddStray owes the device a tombstone for a key that it holds at this length.
func (t *Table) AddMisspelledKey(key payload.Key, length int64) {
	stray := MisspelledKey{Key: key, Length: (length + 1) &^ 1}
	if !slices.Contains(t.MisspelledKeys, stray) {
		t.MisspelledKeys = append(t.MisspelledKeys, stray)
	}
}

func (t *Table) addMisspelledKeysOf(other *Table) {
	for _, stray := range other.MisspelledKeys {
		t.AddMisspelledKey(stray.Key, stray.Length)
	}
}
