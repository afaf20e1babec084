package builtin

import (
	"context"

	"github.com/syncgate/syncgate/internal/ledger"
	"github.com/syncgate/syncgate/internal/offline"
	"github.com/syncgate/syncgate/pgapply"
)

// request is what a push and a pull both work with.
type request struct {
	catalogue *catalogue
	access    *roleAccess
	tx        *pgapply.Tx
	device    *pgapply.Device
	ledger    *ledger.Ledger
	// offline is set if the device is an offline client.
	offline *offline.Call
}

func (c *catalogue) newRequest(ctx context.Context, tx *pgapply.Tx, device *pgapply.Device) (r request, err error) {
	r = request{catalogue: c, tx: tx, device: device, offline: offline.Of(device)}
	if c.fault != nil {
		return r, c.fault
	}
	if r.ledger, err = ledger.Decode(device.Ledger); err != nil {
		return r, err
	}
	if r.access, err = c.access(ctx, tx); err != nil {
		return r, err
	}
	return r, r.noticePrunes(ctx)
}

// deviceWithUnknownKeys returns the parameter with which a query fills in storedRow.unknownKeyDeletedAt. It is nil for
// most devices, which skips that lookup.
func (r *request) deviceWithUnknownKeys() *int64 {
	if r.ledger.DeletedUnknownKeys {
		return &r.device.ID
	}
	return nil
}
