package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// Table is the part of a Ledger that concerns one table.
type Table struct {
	// Held has the rows that the device has, or may have. Only these can get a tombstone, so that no device learns the key
	// of a row that it never saw.
	Held IDs
	// Owed has the rows that the device must be sent whole.
	Owed IDs
	// Leaving has the held rows that the device must be sent a tombstone for, because they are deleted or hidden from it.
	Leaving IDs
	// Unconfirmed has the rows and tombstones of the last page. They are sent again if the device does not confirm it.
	Unconfirmed IDs
	// Unstored has those of the page before, while the device reads ahead of that.
	Unstored IDs
	// Pushed has the rows that the device has pushed since the last page, and PushedBeforePage those that it pushed just
	// before that page. If that page is not confirmed, the device may be a backup that lacks them, and they are owed.
	Pushed, PushedBeforePage IDs
	// Orphaned has the held rows whose parent the device lacks. If it enforces foreign keys, it has dropped these too.
	Orphaned IDs
	// RepeatedTombstones has rows that are in Held only so that their tombstone is sent again, in case a backup lacks it. The
	// tombstone keeps its first length. Say the device did get it at 2, and has inserted that key again at 3: a repeat at 2
	// does nothing there, while a new tombstone at 4 would delete the new row.
	RepeatedTombstones IDs
	// ReferencesCleared has the leaving rows whose foreign keys have been set to NULL on the device, ahead of their tombstone.
	ReferencesCleared IDs

	// Causal lengths that differ on this device; see lengths.go.

	// Offsets has, by row, the device's length minus the server's. It is always even.
	Offsets NumberByID
	// EarlierOffsets has the offsets that held before pages which are not confirmed yet.
	EarlierOffsets []EarlierOffset
	// UsedLengths has, by row, the length at which the device last deleted the row or had a write to it undone. The
	// device ignores anything that is not higher: a row revoked at 2 must come back at 3.
	UsedLengths NumberByID

	// Keys that the device spells differently from the server; see spellings.go.

	// MisspelledKeys has the keys that the device must delete, mostly because it gets their rows under another spelling.
	MisspelledKeys []MisspelledKey
	// DeletedSpellings is UsedLengths for such keys. They have no row id, so it goes by a checksum of the key.
	DeletedSpellings NumberByID

	// The device's subset; see subset.go.

	// InSubset has the rows that were visible and in the subset at the last pull. It is empty for a table that is whole.
	InSubset IDs
	// LeftOut names the columns that the subset left out at the last pull.
	LeftOut []string
	// OwedInPart has the held rows that must be sent OwedColumns, because those have entered or left the subset.
	OwedInPart  IDs
	OwedColumns []string

	// ShapeDigest covers the table's name and readable columns at the last pull. If it changes, every held row is owed.
	ShapeDigest int64
	// AccessDigest covers the role, claims, policies and subset at the last pull. If it changes, or is zero, the next pull
	// compares the held rows with the visible ones.
	AccessDigest int64
	// Generation counts the table's schema changes up to the last time that the device had all of its rows.
	Generation int64
	// PushedName is the folded name under which the device last pushed to the table. After a rename it may be the old one.
	PushedName string
}

// OweEverything makes the next pull send every held row again, and compare the table with what the user may read.
func (t *Table) OweEverything() {
	t.Owed.Or(&t.Held)
	t.AccessDigest = 0
}

// HasHad reports whether the device holds a row, or has been sent its tombstone.
func (t *Table) HasHad(id int64) bool {
	return t.Held.Contains(uint64(id)) || t.UsedLengths.Get(id) > 0
}

// Owe makes the next pull send a row whole, or its tombstone if the user cannot read it.
func (t *Table) Owe(id int64) {
	t.Held.Add(uint64(id))
	t.Owed.Add(uint64(id))
	t.RepeatedTombstones.Remove(uint64(id))
}

// oweAll is Owe for a set of rows.
func (t *Table) oweAll(ids *IDs) {
	t.Held.Or(ids)
	t.Owed.Or(ids)
	t.RepeatedTombstones.AndNot(ids)
}

// repeatTombstones sends the tombstones of some rows again. It skips the rows that the device has been sent back since.
func (t *Table) repeatTombstones(ids *IDs) {
	removed := roaring64.AndNot(ids, &t.Held)
	t.oweAll(removed)
	t.RepeatedTombstones.Or(removed)
}

// SentLive records that the page has a live row, at a length from [Table.LiveLength].
func (t *Table) SentLive(id, serverLength, length int64) {
	t.changeOffsetFrom(id, length, length-serverLength)
	t.Held.Add(uint64(id))
	t.RepeatedTombstones.Remove(uint64(id))
	t.sent(id)
}

// SentTombstone records that the page has a tombstone, at a length from [Table.TombstoneLength].
func (t *Table) SentTombstone(id, length int64) {
	t.UsedLengths.Set(id, length)
	t.Held.Remove(uint64(id))
	t.Orphaned.Remove(uint64(id))
	t.sent(id)
}

// SentClearedReferences records that the page sets the foreign keys of a leaving row to NULL. Those are not the row's
// real values, so it must never be sent at this length again.
func (t *Table) SentClearedReferences(id, length int64) {
	t.MarkLengthUsed(id, length)
	t.ReferencesCleared.Add(uint64(id))
	t.Unconfirmed.Add(uint64(id))
}

func (t *Table) sent(id int64) {
	t.Owed.Remove(uint64(id))
	t.OwedInPart.Remove(uint64(id))
	t.Leaving.Remove(uint64(id))
	t.ReferencesCleared.Remove(uint64(id))
	t.Unconfirmed.Add(uint64(id))
}

// DeletedByDevice records that the device has deleted a row itself, so it needs no tombstone.
func (t *Table) DeletedByDevice(id, length int64) {
	t.MarkLengthUsed(id, length)
	for _, set := range []*IDs{&t.Held, &t.Owed, &t.OwedInPart, &t.Leaving, &t.Orphaned} {
		set.Remove(uint64(id))
	}
}

// ResetOnDevice makes the next pull replace the device's version of a row, or remove it if the user cannot read it.
// A device drops all its cells of a row when it gets a higher length, so this is how a denied write is undone.
func (t *Table) ResetOnDevice(id, length int64) {
	t.MarkLengthUsed(id, length)
	t.Owe(id)
	t.Pushed.Add(uint64(id))
}
