// Package ledger is the server's record of one device: which rows the device holds, and which it has yet to be sent.
//
// It exists because row-level security only says what a user may read now. When a policy hides a row that a device
// already has, the ledger is the only evidence that this device must be told to delete it.
//
// The life of a row in the ledger, for a task that is shared with a user and later unshared:
//
//  1. A pull finds the row visible and not held, and adds it to [Table.Owed].
//  2. [Table.SentLive] records it in a page. It is now held, and unconfirmed.
//  3. The device comes back with that page's cursor, and [Ledger.Resume] confirms the row.
//  4. A later pull finds the row held and not visible, and adds it to [Table.Leaving].
//  5. [Table.SentTombstone] records its tombstone in a page. It is no longer held.
//
// Rows are named by their id in syncgate.clocks. A "length" is a causal length as the device counts it, unless the name
// says "server". docs/architecture.md has a glossary.
package ledger

import "github.com/RoaringBitmap/roaring/v2/roaring64"

// IDs is a set of row ids.
type IDs = roaring64.Bitmap

// Ledger is one device's record.
type Ledger struct {
	// Pages. A device's cursor is the number of the last page that it has applied; see cursor.go.

	// Cursor is the last cursor that the device came with.
	Cursor int64
	// Issued is the highest page number so far. No number is used twice.
	Issued int64
	// UnconfirmedAfter is what Issued was when the device first came with Cursor. Every page above it answers that cursor.
	UnconfirmedAfter int64
	// AcknowledgedAtCursor is how far the device's pushes were acknowledged when the page numbered Cursor was sent.
	// AcknowledgedAtLastPage is the same for the page numbered Issued.
	AcknowledgedAtCursor, AcknowledgedAtLastPage int64
	// PushedSinceCursor is set if the device pushed between those two pages.
	PushedSinceCursor bool
	// MayLackOwnWrites is set when the device may be a backup from before some of its own pushes. Pages normally leave
	// out what the device wrote itself. An engine that does not list rows in Tables reads this to send them anyway.
	MayLackOwnWrites bool

	// Rows.

	// Tables has the rows of each table, by the table's id.
	Tables map[int64]*Table
	// Snapshot is the PostgreSQL snapshot of the last pull. Rows committed before it have been sent or are in Owed, so the
	// next pull reads only later commits.
	Snapshot Snapshot
	// Epoch names the cluster in which Snapshot was taken. Its transaction ids mean nothing in another one.
	Epoch int64
	// DeletedUnknownKeys is set once the device has deleted a key that the server never had. Other devices skip that lookup.
	DeletedUnknownKeys bool
	// HasOrphans is set once the device may have had a row whose parent it could not see. Other devices skip the search
	// for such rows.
	HasOrphans bool

	// Prunes. `syncgate prune` drops the clocks of deleted rows; see upkeep.go.

	// PrunesSeen is what Continuity.Prunes was when pruned rows were last taken off this ledger.
	PrunesSeen int64
	// AcknowledgedAtPrune is the acknowledged version when some were last found. If the device wrote any of them, it did
	// so at this version or before.
	AcknowledgedAtPrune int64
	// MayHoldPruned is set if the device was restored after that, and so may have rows of which the server has no trace.
	MayHoldPruned bool

	// Copies of the device's file; see copies.go.

	// Copies has the ledgers of the other copies, the one seen last first.
	Copies []*Ledger
	// Tentative is set on a ledger that has had no page confirmed since it was split off. It may be no real copy.
	Tentative bool
	// SetAsideAt is when this ledger was moved into Copies, in Unix seconds.
	SetAsideAt int64
	// CopiesSeenAt is when two real copies last synced one after the other, in Unix seconds.
	CopiesSeenAt int64

	// What other packages store with the ledger; see attached.go.

	Bookmark Bookmark
	Adapter  AdapterState
}

// Table returns the record of a table, which is empty at first.
func (l *Ledger) Table(id int64) *Table {
	if l.Tables[id] == nil {
		l.Tables[id] = &Table{}
	}
	return l.Tables[id]
}

// OweEverything makes the next pull send every held row again, and compare every table with what the user may read.
func (l *Ledger) OweEverything() {
	for _, t := range l.Tables {
		t.OweEverything()
	}
}

// RecheckAccess makes the next pull compare every table with what the user may read.
func (l *Ledger) RecheckAccess() {
	for _, t := range l.Tables {
		t.AccessDigest = 0
	}
}
