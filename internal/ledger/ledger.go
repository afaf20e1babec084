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
	Cursor, Settled, Issued int64
	// Snapshot is how far the stamps have been read. Whatever it saw and the device lacks is owed.
	Snapshot Snapshot
	Epoch    int64
	// Anchor is a table that the device is known to have, and Tried the one that the pending page ends in.
	Anchor, Tried Anchor
	// Misses counts the pages in a row that were lost.
	Misses    int64
	HasGhosts bool
	// HasOrphans says that the device has had a row whose parent it could not see.
	HasOrphans bool
	// Position is how far the extension engine has read, and PendingPosition how far the pending page goes.
	Position, PendingPosition string
	// Replaying says that it has started again, and sends the device's own changes too.
	Replaying bool
	Tables    map[int64]*Table

	// Version is the device's acknowledged version when the page of Cursor was sent, and PendingVersion when the last one was.
	Version, PendingVersion int64
	// FollowsPush says that the device pushed between those two pages.
	FollowsPush bool

	// Prunes is Continuity.Prunes when pruned rows were last taken off this record.
	Prunes int64
	// PrunedVersion is the acknowledged version when some were last found. The device wrote them, if at all, no later.
	PrunedVersion int64
	// MayHoldPruned says that the device has gone back in time since, and so may have rows that the server cannot name.
	MayHoldPruned bool

	// Copies has the records of other copies of the device's file, the last seen first. See copies.go.
	Copies []*Ledger
	// Unproven marks a record that has not had a page confirmed since it parted from the others.
	Unproven bool
	// SetAsideAt is when a copy was last seen, and TookTurnsAt when one proven copy last followed another, in Unix seconds.
	SetAsideAt, TookTurnsAt int64
}

// Table is the part of a Ledger that concerns one table.
type Table struct {
	// Held has the rows that the device may have. Owed must be sent whole, and Leaving as tombstones.
	Held, Owed, Leaving IDs
	// Pending has the rows of the last page, which are owed again unless it is confirmed.
	Pending IDs
	// Written has the rows that the device has pushed since the last page, and PendingWritten those that it pushed before
	// that page. It is sent them too if the page is not confirmed, since it may be a backup from before it wrote them.
	Written, PendingWritten IDs
	// Orphaned has the held rows whose parent the device lacks. If it enforces foreign keys, it lacks these too.
	Orphaned IDs
	// Repeated has the rows that are held only so that their tombstone is sent again, in case the device lacks it. That
	// goes out at its first length: a higher one would wipe out a new row with that key on a device that did have it.
	Repeated IDs
	// Unlinked has the leaving rows whose references have been cleared on the device.
	Unlinked IDs
	// Offsets is the device's length minus the server's. It is always even.
	Offsets Levels
	// Floors is a length that the device has used up. A live row must reach it above that.
	Floors Levels
	// Steps has the offsets from before they were raised by pages that are not confirmed.
	Steps  []Step
	Strays []Stray
	// DeletedSpellings is like Floors for keys that have no clock, by their checksums. See spellings.go.
	DeletedSpellings Levels
	// Shape and Access are digests of what the role could read, and of why, when the table was last read.
	Shape, Access int64
	// Generation is the table's generation when the device last had everything.
	Generation int64
	// Name is what the device calls the table, if it has pushed to it.
	Name string
}

// Step says that a length below From is from before a page, when the offset was Offset.
type Step struct{ ID, From, Offset int64 }

// Stray is a key that the device must delete, because the server has its row under another spelling.
type Stray struct {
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
	t.Access = 0
}

// Owe makes the next pull send a row whole, or its tombstone if the caller cannot read it.
func (t *Table) Owe(id int64) {
	t.Held.Add(uint64(id))
	t.Owed.Add(uint64(id))
	t.Repeated.Remove(uint64(id))
}

func (t *Table) owe(ids *IDs) {
	t.Held.Or(ids)
	t.Owed.Or(ids)
	t.Repeated.AndNot(ids)
}

// repeatTombstones owes the device the last tombstones of those of the rows that it does not hold.
func (t *Table) repeatTombstones(ids *IDs) {
	removed := roaring64.AndNot(ids, &t.Held)
	t.owe(removed)
	t.Repeated.Or(removed)
}

// OffsetAt returns the offset that was in force when the device had a row at this length.
func (t *Table) OffsetAt(id, length int64) int64 {
	for _, step := range t.Steps {
		if step.ID == id && length < step.From {
			return step.Offset
		}
	}
	return t.Offsets.Get(id)
}

// Fit sets the offset of a row that the device has just written, whatever pages were pending for it.
func (t *Table) Fit(id, offset int64) {
	if offset != t.Offsets.Get(id) {
		t.Offsets.Set(id, offset)
		t.Steps = slices.DeleteFunc(t.Steps, func(s Step) bool { return s.ID == id })
	}
}

func (t *Table) dropSteps(ids *IDs) {
	t.Steps = slices.DeleteFunc(t.Steps, func(s Step) bool { return ids.Contains(uint64(s.ID)) })
}

// trimSteps keeps the first few steps of each row, so that a device which never confirms a page cannot pile them up.
func (t *Table) trimSteps() {
	const stepsForEachRow = 8
	seen := make(map[int64]int, len(t.Steps))
	t.Steps = slices.DeleteFunc(t.Steps, func(s Step) bool {
		seen[s.ID]++
		return seen[s.ID] > stepsForEachRow
	})
}

// RaiseFloor records that the device has used up a length.
func (t *Table) RaiseFloor(id, length int64) {
	if length > t.Floors.Get(id) {
		t.Floors.Set(id, length)
	}
}

// LiveLength returns the length at which to send a live row, and whether that is a new life for the device.
// used is a length at which the device has deleted the row's key before the row had a floor, or zero.
func (t *Table) LiveLength(id, serverLength, used int64) (length int64, raised bool) {
	length = serverLength + t.Offsets.Get(id)
	if floor := max(t.Floors.Get(id), used); length <= floor {
		return (floor + 1) | 1, true
	}
	return length, false
}

// SentLive records a live row in the pending page.
func (t *Table) SentLive(id, serverLength, length int64) {
	t.step(id, length, length-serverLength)
	t.Held.Add(uint64(id))
	t.Repeated.Remove(uint64(id))
	t.sent(id)
}

// TombstoneLength returns the length that removes a row from the device.
func (t *Table) TombstoneLength(id, serverLength int64) int64 {
	length := t.Floors.Get(id)
	if !t.Repeated.Contains(uint64(id)) {
		length = max(length, serverLength+t.Offsets.Get(id))
	}
	return (length + 1) &^ 1
}

// SentTombstone records a tombstone in the pending page.
func (t *Table) SentTombstone(id, length int64) {
	t.Floors.Set(id, length)
	t.Held.Remove(uint64(id))
	t.Orphaned.Remove(uint64(id))
	t.sent(id)
}

// SentUnlinked records that a leaving row has been overwritten at a length, which it must never have again.
func (t *Table) SentUnlinked(id, length int64) {
	t.RaiseFloor(id, length)
	t.Unlinked.Add(uint64(id))
	t.Pending.Add(uint64(id))
}

func (t *Table) sent(id int64) {
	t.Owed.Remove(uint64(id))
	t.Leaving.Remove(uint64(id))
	t.Unlinked.Remove(uint64(id))
	t.Pending.Add(uint64(id))
}

func (t *Table) step(id, from, offset int64) {
	if before := t.Offsets.Get(id); before != offset {
		t.Steps = append(t.Steps, Step{id, from, before})
		t.Offsets.Set(id, offset)
	}
}

// Deleted records that the device has deleted a row itself.
func (t *Table) Deleted(id, length int64) {
	t.RaiseFloor(id, length)
	for _, set := range []*IDs{&t.Held, &t.Owed, &t.Leaving, &t.Orphaned} {
		set.Remove(uint64(id))
	}
}

// HasRoomForStrays reports whether the strays that wait for a pull take less than a megabyte.
func (t *Table) HasRoomForStrays() bool {
	const room, overhead = 1 << 20, 100
	size := 0
	for _, s := range t.Strays {
		size += overhead + len(s.Key)
	}
	return size < room
}

// AddStray owes the device a tombstone for a key that it holds at this length.
func (t *Table) AddStray(key payload.Key, length int64) {
	stray := Stray{Key: key, Length: (length + 1) &^ 1}
	if !slices.Contains(t.Strays, stray) {
		t.Strays = append(t.Strays, stray)
	}
}

func (t *Table) addStrays(other *Table) {
	for _, stray := range other.Strays {
		t.AddStray(stray.Key, stray.Length)
	}
}
