package pgapply

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/payload"
)

// Engine merges changes and reads them back. An app passes builtin.Load or extension.Load to [Config].
//
// The function loads a Catalogue, which belongs to the one DB that has called it. It is called, outside any transaction,
// whenever the last one is out of date.
type Engine func(ctx context.Context, conn *pgx.Conn) (Catalogue, error)

// Catalogue is an engine's description of the synced tables at one moment, with the methods that work on them. They run
// under the caller's role.
//
// Only syncgate's own packages need it.
type Catalogue interface {
	// Relations returns the oids of the synced tables.
	Relations() []uint32
	// Verify queues a check that fails with [ErrOutdated] if the schema has changed since the Catalogue was loaded.
	Verify(tx *Tx)
	// BackendState is a digest of what PostgreSQL caches for the engine inside each connection, or zero. A connection that has
	// served another digest is closed, since its cache may be stale.
	BackendState() int64
	// Tables describes what the role may read.
	Tables(ctx context.Context, tx *Tx) ([]Table, error)
	// Push applies changes and updates device.Ledger.
	Push(ctx context.Context, tx *Tx, device *Device, writes Writes) (Counts, error)
	// Pull returns the next page and updates device.Ledger.
	Pull(ctx context.Context, tx *Tx, device *Device, pull Pull) (*Page, error)
	// Poll pokes the watchers for whom something may have changed. It starts as the login, in no caller's role.
	Poll(ctx context.Context, tx *Tx, polling *Polling) error
}

// Device is the record of one pair of subject and site id. The request has it locked, and saves it on commit.
//
// Only syncgate's own packages need it.
type Device struct {
	ID   int64
	Site payload.SiteID
	// Stock is as in [Request].
	Stock bool
	// Acknowledged is the device's own version up to which its pushes are committed.
	Acknowledged int64
	// SchemaHash is that of the device's last acknowledged push that had one.
	SchemaHash uint64
	// LedgerLost is set if the device knows more than this record does, as after the server was restored from a backup. What
	// it pushes may then be old changes to rows that have been deleted since.
	LedgerLost bool
	// Ledger is the engine's encoded record of which rows the device has. It is empty for a new device.
	Ledger []byte
	// Continuity has the signs that the device was restored, copied or forgotten.
	Continuity ledger.Continuity

	offlineSlot //nolint:unused // It is read through offline.Of.
}

type offlineSlot = private.Slot[*offline.Call] //nolint:unused // Device embeds it.

// Writes is what an engine is to apply. Either payload may be empty.
//
// Only syncgate's own packages need it.
type Writes struct {
	// Waiting has rows of the device that were refused before, to try again. Fresh has what it has sent now.
	Waiting, Fresh *payload.Payload
	// Cursor is that of the pull in the same request, or zero.
	Cursor int64
	// Repeat is set if Fresh has been acknowledged before, so that the device has probably missed the reply.
	Repeat bool
	// RepeatsFrom is the first version of Fresh, if that version is acknowledged and nobody asked for it again. Otherwise it
	// is zero.
	RepeatsFrom int64
	// FromStart is set if Fresh starts at the device's very first version. Resent is set if the server has asked for that,
	// because the device was restored from a backup.
	FromStart, Resent bool
	// Upgraded is set if the device's schema has changed since its last push.
	Upgraded bool
	// Keep stores the refused rows. It must be called once, with all of them. It returns false if there was no room, and then
	// no write may be undone on the device, which has the only copy.
	Keep func(ctx context.Context, refused []Refusal) (bool, error)
}

// Refusal is a Rejection as an engine reports it. One without a Reason keeps the reason that it was stored with.
//
// Only syncgate's own packages need it.
type Refusal struct {
	Rejection
	// Fresh says that the row is in Writes.Fresh, and not only in Writes.Waiting.
	Fresh bool
	// Linked is set if this write and another depend on each other. It is then among Writes.Waiting in every push.
	Linked bool
}

// Counts says what became of the fresh rows that were not refused. A stale row has lost the merge, or changes nothing.
//
// Only syncgate's own packages need it.
type Counts struct{ Applied, Stale int }

// TableStatus describes a synced table to its owner.
type TableStatus struct {
	// Name is the name on devices, and Relation that in SQL.
	Name, Relation, Engine string
	Ready, RowSecurity     bool
	EstimatedRows          int64
	OID                    uint32
	// Problem says why the table is not Ready.
	Problem string
}
