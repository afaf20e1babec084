package ledger

import (
	"hash/crc32"
	"slices"

	"github.com/syncgate/syncgate/payload"
)

// Two keys that differ in SQLite can be one key in PostgreSQL, such as "rome" and "Rome" in a citext column. If a device
// inserts "rome" while the server has "Rome", its write is merged into "Rome". The device is then sent "Rome", and a
// tombstone for "rome".

// MisspelledKey is a key that the device must delete, and that has no row id to go in Leaving. Usually the server has its
// row under another spelling. It is also used if a trigger has changed the key, or if the server never had the row.
type MisspelledKey struct {
	Key payload.Key
	// Length is that of the tombstone.
	Length int64
	// Sent is set while the tombstone is in a page that is not confirmed.
	Sent bool
}

// AddMisspelledKey owes the device a tombstone for a key that it holds at this length.
func (t *Table) AddMisspelledKey(key payload.Key, length int64) {
	misspelled := MisspelledKey{Key: key, Length: DeletedAtOrAbove(length)}
	if !slices.Contains(t.MisspelledKeys, misspelled) {
		t.MisspelledKeys = append(t.MisspelledKeys, misspelled)
	}
}

func (t *Table) addMisspelledKeysOf(other *Table) {
	for _, misspelled := range other.MisspelledKeys {
		t.AddMisspelledKey(misspelled.Key, misspelled.Length)
	}
}

// HasRoomForMisspelledKeys reports whether those that wait for a pull take less than a megabyte.
func (t *Table) HasRoomForMisspelledKeys() bool {
	const maxBytes, overhead = 1 << 20, 100
	size := 0
	for _, misspelled := range t.MisspelledKeys {
		size += overhead + len(misspelled.Key)
	}
	return size < maxBytes
}

const maxDeletedSpellings = 1000

// NoteDeletedSpelling records that the device has a tombstone at this length for a key that the server spells differently.
//
// No clock has the device's spelling, so UsedLengths cannot record it. Yet a copy of the file may later insert "rome" at a
// lower length, and this device would ignore that row for good. A checksum keeps the ledger small and free of deleted keys.
func (t *Table) NoteDeletedSpelling(key payload.Key, length int64) {
	before := t.SpellingDeletedAt(key)
	if length > before && (before > 0 || t.DeletedSpellings.count() < maxDeletedSpellings) {
		t.DeletedSpellings.Set(keyChecksum(key), length)
	}
}

// SpellingDeletedAt returns the highest length that NoteDeletedSpelling has recorded for a key, or zero.
func (t *Table) SpellingDeletedAt(key payload.Key) int64 {
	if len(t.DeletedSpellings) == 0 {
		return 0
	}
	return t.DeletedSpellings.Get(keyChecksum(key))
}

func keyChecksum(key payload.Key) int64 { return int64(crc32.ChecksumIEEE([]byte(key))) }
