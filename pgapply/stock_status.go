package pgapply

import (
	"context"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/stock"
)

// AcknowledgedVersion answers the stock client's status route. It returns the version up to which the device's changes are
// committed, or a lower one to make it send them again.
func (db *DB) AcknowledgedVersion(ctx context.Context, caller Caller, site payload.SiteID) (version int64, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		device, err := db.lockDevice(ctx, tx, site)
		if err != nil {
			return err
		}
		// The client asks only after it has had changes acknowledged. If its record shows none, that record is incomplete.
		device.LedgerLost = device.LedgerLost || device.Acknowledged == 0
		device.resumeIfForgotten()
		version = stock.Routes{}.AnswerStatus(device.Acknowledged, &device.Continuity)
		device.queueSave(tx)
		return nil
	})
	return version, err
}
