package pgapply

import (
	"bytes"
	"context"
	"log/slog"

	"github.com/syncgate/syncgate/payload"
)

// lockedDevice is a Device that a transaction has locked, so that its requests run one at a time.
type lockedDevice struct {
	Device
	// stored is the Device as it was read, to tell whether it must be saved.
	stored Device
	// hasRetries is set if the device has refused rows that wait, and retryDue if it is time to try them again.
	hasRetries, retryDue bool
	// mustSave is set by a push that wrote or refused something. Saving the device also makes the commit wait for the disk.
	mustSave bool
}

// lockDevice locks and reads the caller's device. It creates the record of a new one.
func (db *DB) lockDevice(ctx context.Context, tx *Tx, site payload.SiteID) (*lockedDevice, error) {
	d := &lockedDevice{Device: Device{Site: site}}
	var schemaHash int64
	c := &d.Continuity
	tx.QueueRow("SELECT * FROM syncgate.open_device($1, $2, $3, $4)",
		[]any{tx.Caller.Subject, site[:], tx.Caller.QuotaKey(), db.config.Limits.DevicesPerSubject},
		&d.ID, &d.Acknowledged, &schemaHash, &d.LedgerLost, &d.Ledger, &d.hasRetries, &d.retryDue,
		&c.Pushed, &c.MayBeBackup, &c.ResendFrom, &c.Copied, &c.UnlistedDeleteLength, &c.PushCursor, &c.Prunes, &c.InheritedVersion, &c.ChangedSubject,
		&c.Forgotten.Was, &c.Forgotten.Version, &c.Forgotten.Cursor, &c.Forgotten.NewestRow, &c.Forgotten.PrunedSince)
	err := tx.Flush(ctx)
	d.SchemaHash = uint64(schemaHash)
	d.stored = d.Device
	return d, err
}

// queueSave writes nothing if nothing has changed, which keeps an idle poll read-only.
func (d *lockedDevice) queueSave(tx *Tx) {
	var ledger []byte
	if !bytes.Equal(d.Ledger, d.stored.Ledger) {
		ledger = d.Ledger
	} else if !d.mustSave && d.Acknowledged == d.stored.Acknowledged && d.SchemaHash == d.stored.SchemaHash &&
		d.LedgerLost == d.stored.LedgerLost && d.Continuity == d.stored.Continuity {
		return
	}
	c := d.Continuity
	tx.Queue("SELECT syncgate.save_device($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)", d.ID, d.Acknowledged, int64(d.SchemaHash),
		d.LedgerLost, ledger, c.Pushed, c.MayBeBackup, c.ResendFrom, c.Copied, c.UnlistedDeleteLength, c.PushCursor)
}

// logFindings warns operators of a device that this request has found to be restored, copied or forgotten.
func (d *lockedDevice) logFindings(ctx context.Context, logger *slog.Logger) {
	switch now, before := d.Continuity, d.stored.Continuity; {
	case logger == nil:
	case now.Copied && !before.Copied:
		logger.WarnContext(ctx, "copies of one database file share a site id; they converge, but sync slowly until each has a file of its own",
			"device", d.ID)
	case now.Forgotten.Was && len(d.stored.Ledger) == 0 && len(d.Ledger) > 0:
		logger.WarnContext(ctx, "a forgotten device is back; it can keep deleted rows and miss changes until it starts an empty database",
			"device", d.ID)
	case now.WentBack:
		logger.WarnContext(ctx, "a device went back in time, and is sent everything again; if its backup is older than a prune, "+
			"it may keep deleted rows until it starts an empty database", "device", d.ID)
	}
}
