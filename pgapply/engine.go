package pgapply

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/payload"
)

// Engine merges changes and reads them back. It is called, outside any transaction, whenever the last Catalogue is out of date.
type Engine func(ctx context.Context, conn *pgx.Conn) (Catalogue, error)

// Catalogue is an engine's view of the synced tables at one moment. Its methods run under the caller's role.
type Catalogue interface {
	// Relations returns the oids of the synced tables.
	Relations() []uint32
	// Verify queues a check that fails with [ErrOutdated] if this view is out of date.
	Verify(tx *Tx)
	// BackendState is zero, or a digest of what the engine caches inside each backend. Connections that cached another are closed.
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

// Device is the record of one pair of subject and site id. The request has it to itself, and saves it on commit.
type Device struct {
	ID   int64
	Site payload.SiteID
	// Stock is as in [Request].
	Stock        bool
	Acknowledged int64
	SchemaHash   uint64
	// LedgerLost says that the device has been found ahead of this record, so what it sends may be old.
	LedgerLost bool
	// Ledger is the engine's own, and is empty for a new device.
	Ledger []byte
	// Continuity is for the engines of this module alone.
	Continuity ledger.Continuity
}

// Writes is what an engine is to apply. Either payload may be empty.
type Writes struct {
	// Waiting has the device's refused rows that are to be tried again. Fresh has what it has sent since.
	Waiting, Fresh *payload.Payload
	// Cursor is that of the pull in the same request, or zero.
	Cursor int64
	// Repeat says that Fresh has been acknowledged before.
	Repeat bool
	// RepeatsFrom is the version at which Fresh starts if that has been acknowledged, and the device was not asked for it again.
	RepeatsFrom int64
	// FromStart says that Fresh starts at the device's first version, and Resent that a stock client was asked for that
	// after it went back in time.
	FromStart, Resent bool
	// Upgraded says that the device's schema has changed since its last push.
	Upgraded bool
	// Keep must be called once, with all the refused rows. It returns false if there was no room for them,
	// and then nothing may be undone on the device, which has the only copy.
	Keep func(ctx context.Context, refused []Refusal) (bool, error)
}

// Refusal is a Rejection as an engine reports it. One without a Reason keeps the reason that it was stored with.
type Refusal struct {
	Rejection
	// Fresh says that the row is in Writes.Fresh, and not only in Writes.Waiting.
	Fresh bool
	// Linked says that another write must wait for this one, so it is among Writes.Waiting in every push.
	Linked bool
}

// Counts says what became of the fresh rows that were not refused.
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
