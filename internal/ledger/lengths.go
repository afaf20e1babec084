package ledger

import "slices"

// A device takes a row only at a causal length above any at which it has deleted that row. So when a row leaves one
// device and comes back, its length there runs ahead of the server's:
//
//	                     server  device  Offsets  UsedLengths
//	the row is sent      1       1       0        0
//	access is lost       1       2       0        2
//	access is regained   1       3       2        2
//
// Pages add the offset to the server's length, and pushes subtract it. No other device notices.

// EarlierOffset is a row's offset from before a page raised it. Until that page is confirmed, the device may still push
// the row at a length under Below, and such a push is translated with this Offset.
type EarlierOffset struct{ ID, Below, Offset int64 }

// LiveLength returns the length at which to send a live row. raised is true if that had to be above a used length, in
// which case the device drops its cells and needs the whole row. alsoUsed is a used length that UsedLengths lacks, or zero.
func (t *Table) LiveLength(id, serverLength, alsoUsed int64) (length int64, raised bool) {
	length = serverLength + t.Offsets.Get(id)
	if used := max(t.UsedLengths.Get(id), alsoUsed); length <= used {
		return LiveAbove(used), true
	}
	return length, false
}

// TombstoneLength returns the length at which a tombstone removes a row from the device.
func (t *Table) TombstoneLength(id, serverLength int64) int64 {
	length := t.UsedLengths.Get(id)
	if !t.RepeatedTombstones.Contains(uint64(id)) {
		length = max(length, serverLength+t.Offsets.Get(id))
	}
	return DeletedAtOrAbove(length)
}

// LiveAbove returns the lowest length of a live row that is above another: 3 for both 1 and 2.
func LiveAbove(length int64) int64 { return (length + 1) | 1 }

// DeletedAtOrAbove returns the lowest length of a deleted row that is not below another: 2 for both 1 and 2.
func DeletedAtOrAbove(length int64) int64 { return (length + 1) &^ 1 }

// MarkLengthUsed records that a row must reach the device above this length from now on.
func (t *Table) MarkLengthUsed(id, length int64) {
	if length > t.UsedLengths.Get(id) {
		t.UsedLengths.Set(id, length)
	}
}

// OffsetAt returns the offset with which to translate a push of a row at this length.
func (t *Table) OffsetAt(id, length int64) int64 {
	for _, earlier := range t.EarlierOffsets {
		if earlier.ID == id && length < earlier.Below {
			return earlier.Offset
		}
	}
	return t.Offsets.Get(id)
}

// SetOffset sets the offset of a row that the device has just pushed. The push shows the device's real length, so earlier
// offsets no longer apply.
func (t *Table) SetOffset(id, offset int64) {
	if offset != t.Offsets.Get(id) {
		t.Offsets.Set(id, offset)
		t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(e EarlierOffset) bool { return e.ID == id })
	}
}

// changeOffsetFrom sets the offset of a row that a page sends at this length, and remembers the one before.
func (t *Table) changeOffsetFrom(id, length, offset int64) {
	if before := t.Offsets.Get(id); before != offset {
		t.EarlierOffsets = append(t.EarlierOffsets, EarlierOffset{ID: id, Below: length, Offset: before})
		t.Offsets.Set(id, offset)
	}
}

func (t *Table) dropEarlierOffsets(ids *IDs) {
	t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(e EarlierOffset) bool { return ids.Contains(uint64(e.ID)) })
}

// trimEarlierOffsets keeps the first few of each row, so that a device which never confirms a page cannot pile them up.
func (t *Table) trimEarlierOffsets() {
	const maxPerRow = 8
	seen := make(map[int64]int, len(t.EarlierOffsets))
	t.EarlierOffsets = slices.DeleteFunc(t.EarlierOffsets, func(e EarlierOffset) bool {
		seen[e.ID]++
		return seen[e.ID] > maxPerRow
	})
}
