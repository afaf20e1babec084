package ledger

// Continuity holds the signs that a device was restored from a backup, copied or forgotten.
//
// It is stored in columns of syncgate.devices, beside the encoded ledger, so that SQL can read it without decoding that.
type Continuity struct {
	// Pushed is set from a push until the next pull. See [Ledger.NeedsNewCursor].
	Pushed bool
	// MayBeBackup is set if the device has made a request that a backup from before its last push would make too, such as
	// pushing an acknowledged version again. The next pull sends it the rows of that push.
	MayBeBackup bool
	// ResendFrom is the version from which the device has been asked to push its changes again, or zero.
	ResendFrom int64
	// Copied is set while two or more copies of one file sync under this site id.
	Copied bool
	// UnlistedDeleteLength is the highest length at which the device has deleted any key that the ledger does not list,
	// such as a pruned one. A row that is new to the device might have that key, so it is sent above this length: if the
	// device deleted "a" at 2 and "a" was pruned, every new row reaches it at 3.
	UnlistedDeleteLength int64
	// PushCursor is the number of the first page after the last push.
	PushCursor int64

	// A request does not save the fields below.

	// WentBack is set if this request came with a cursor from the past.
	WentBack bool
	// Prunes counts the times that clocks were dropped, in the whole database.
	Prunes int64
	// InheritedVersion is the version that the device had reached under another subject, as before a change of issuer, or zero.
	InheritedVersion int64
	// ChangedSubject is set if the device has synced under another subject, whose ledger has not been carried over.
	ChangedSubject bool
	// Forgotten is set if the device was forgotten at some time, and came back.
	Forgotten Forgotten
}

// Forgotten is the few numbers that are kept when an operator removes a device's record. It is zero for other devices.
type Forgotten struct {
	Was bool
	// Version is the acknowledged version at that time, and Cursor was the PushCursor.
	Version, Cursor int64
	// NewestRow was the highest row id. The device cannot have a row above it from before it was forgotten.
	NewestRow int64
	// PrunedSince is set if a prune has run since, so that rows which the device wrote may be gone without a trace.
	PrunedSince bool
}

// HasUnknownPast reports whether the device may have rows, and offsets for them, that its ledger does not list.
func (c *Continuity) HasUnknownPast() bool { return c.Forgotten.Was || c.ChangedSubject }

// NoteUnlistedDelete records that the device has deleted, at this length, a key that the ledger does not list.
func (c *Continuity) NoteUnlistedDelete(length int64) {
	c.UnlistedDeleteLength = max(c.UnlistedDeleteLength, length)
}

// UnlistedDeleteLengthFor returns the length above which to send a row that the device does not hold.
func (c *Continuity) UnlistedDeleteLengthFor(id int64) int64 {
	if id <= c.Forgotten.NewestRow {
		// The device may have this row from before it was forgotten, with an unsent edit that a higher length would erase.
		return 0
	}
	return c.UnlistedDeleteLength
}
