package ledger

// Continuity is what the server knows of a device beside its ledger, to cope with one that was restored from a backup,
// copied or forgotten. Unlike the ledger it is in columns, which SQL and the stock client's status route can read.
type Continuity struct {
	// Pushed says that the device has pushed since its last pull. That pull gets a new cursor even if nothing is new,
	// so that a backup from before the push can be told by its old cursor.
	Pushed bool
	// InDoubt says that the device has since made a request which such a backup would make too.
	MayBeBackup bool
	// ResendFrom is the version from which a stock client is asked to send its changes again, or zero. A restored client
	// that was told the version of its later self takes its next writes for sent.
	ResendFrom int64
	// Copied says that copies of one file take turns under this site id.
	Copied bool
	// UnlistedLength is the highest length at which the device has deleted a key that has no floor, as after a prune.
	// Any row that is new to the device may have that key, and so is sent above it.
	UnlistedDeleteLength int64
	// PushCursor is the number of the page that followed the last push.
	PushCursor int64

	// The rest is not saved.

	// WentBack says that this request came with a cursor from the past.
	WentBack bool
	// Prunes rises whenever clocks are dropped.
	Prunes int64
	// Inherited is the version that the device had reached under another subject, as before a change of issuer, or zero.
	InheritedVersion int64
	// ChangedSubject says that the device has synced under another subject, whose ledger has not been carried over.
	ChangedSubject bool
	// Forgotten is set if the device was forgotten at some time, and came back.
	Forgotten Forgotten
}

// Forgotten is what is left of the record of a forgotten device. It is zero for other devices.
type Forgotten struct {
	Was bool
	// Version is the one that had been acknowledged, Cursor the PushCursor, and NewestRow the highest row id of that time.
	Version, Cursor, NewestRow int64
	// PrunedSince says that rows which the device wrote may be gone without a trace.
	PrunedSince bool
}

// HasUnknownPast reports whether the device may have rows, and offsets for them, that its ledger does not list.
func (c *Continuity) HasUnknownPast() bool { return c.Forgotten.Was || c.ChangedSubject }

// RaiseUnlisted records that the device has deleted a key at a length, where no floor can say so.
func (c *Continuity) NoteUnlistedDelete(length int64) {
	c.UnlistedDeleteLength = max(c.UnlistedDeleteLength, length)
}

// UnlistedLengthFor returns the length that a row must outrank if the device does not hold it.
func (c *Continuity) UnlistedDeleteLengthFor(id int64) int64 {
	if id <= c.Forgotten.NewestRow {
		// The device may have this row after all, with an unsent edit that a higher length would wipe out.
		return 0
	}
	return c.UnlistedDeleteLength
}

// askToResend makes a stock client send its changes again from a version on.
func (c *Continuity) askToResend(from int64) {
	if c.ResendFrom == 0 || from < c.ResendFrom {
		c.ResendFrom = from
	}
}
