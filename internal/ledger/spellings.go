package ledger

import (
	"hash/crc32"

	"github.com/syncgate/syncgate/payload"
)

// A device can delete "rome" while the server has that row as "Rome". No clock has the device's spelling, so no floor
// records the delete. If a copy of the file then inserts "rome" at a lower length, the first device would ignore that row
// for good. So the ledger remembers such keys, by a checksum, which keeps it small and free of deleted keys.

const maxDeletedSpellings = 1000

// NoteDeletedSpelling records that the device has a tombstone at this length for a key that the server spells otherwise.
func (t *Table) NoteDeletedSpelling(key payload.Key, length int64) {
	before := t.SpellingDeletedAt(key)
	if length > before && (before > 0 || t.DeletedSpellings.count() < maxDeletedSpellings) {
		t.DeletedSpellings.Set(keyChecksum(key), length)
	}
}

// SpellingDeletedAt returns the highest length that was noted for a key, or zero.
func (t *Table) SpellingDeletedAt(key payload.Key) int64 {
	if len(t.DeletedSpellings) == 0 {
		return 0
	}
	return t.DeletedSpellings.Get(keyChecksum(key))
}

func keyChecksum(key payload.Key) int64 { return int64(crc32.ChecksumIEEE([]byte(key))) }
