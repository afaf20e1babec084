package pgapply

import (
	"cmp"
	"context"
	"errors"

	"github.com/syncgate/syncgate/payload"
)

// Exchange applies the request's push and then reads its page, in one transaction.
func (db *DB) Exchange(ctx context.Context, caller Caller, request Request) (response Response, err error) {
	var device *lockedDevice
	err = db.transact(ctx, caller, func(tx *Tx, catalogue Catalogue) (err error) {
		response = Response{}
		if caller.Role == "" {
			return errors.New("the caller has no role")
		}
		if device, err = db.lockDevice(ctx, tx, request.Site); err != nil {
			return err
		}
		device.Stock = request.Stock
		if request.Push != nil {
			response.Push, err = db.push(ctx, tx, catalogue, device, request)
		} else if device.retryDue && !caller.ReadOnly {
			_, err = db.apply(ctx, tx, catalogue, device, Writes{Fresh: payload.New()}, pullRetryDelays)
		}
		if err == nil && request.Pull != nil {
			response.Page, err = catalogue.Pull(ctx, tx, &device.Device, request.Pull.bounded())
		}
		if response.Page != nil {
			device.Continuity.Pushed, device.Continuity.MayBeBackup = false, false
			device.resumeIfForgotten()
			response.Page.Acknowledged = device.Acknowledged
		}
		if device.hasRetries && response.Page != nil && response.Page.Changes.Len() > 0 {
			// What has just arrived may be what the waiting rows lacked, or may be those very rows.
			tx.Queue("SELECT syncgate.hasten_retry($1)", device.ID)
		}
		device.queueSave(tx)
		return err
	})
	if err == nil {
		device.logFindings(ctx, db.config.Logger)
	}
	return response, err
}

func (p Pull) bounded() Pull {
	if p.MaxBytes <= 0 {
		p.MaxBytes = DefaultPageBytes
	}
	p.MaxBytes = min(p.MaxBytes, MaxPageBytes)
	return p
}

func (db *DB) push(ctx context.Context, tx *Tx, catalogue Catalogue, device *lockedDevice, request Request) (*PushResult, error) {
	push, continuity := request.Push, &device.Continuity
	// Copies of one file each count for themselves, so to them no version leaves a gap.
	if isCopy := device.Stock && continuity.Copied; push.FirstVersion > device.Acknowledged+1 && !isCopy {
		device.LedgerLost = true
		if device.resumeIfForgotten(); push.FirstVersion > device.Acknowledged+1 {
			return &PushResult{Version: device.Acknowledged}, nil
		}
	}
	writes := Writes{Fresh: push.Changes, Repeat: push.Version > 0 && push.Version <= device.Acknowledged}
	writes.FromStart = push.FirstVersion == 1
	writes.Resent = writes.FromStart && device.Stock && continuity.ResendFrom == 1 && !continuity.Copied
	// After a lost reply a device sends versions again, and so does a backup that has used them for other changes.
	from := cmp.Or(push.FirstVersion, push.Version)
	if asked := continuity.Copied || from == continuity.ResendFrom; from > 0 && from <= device.Acknowledged && !asked {
		// A client that never raises its version must not download everything after each push.
		if continuity.MayBeBackup = true; push.FirstVersion > 0 || push.Version < device.Acknowledged {
			writes.RepeatsFrom = from
		}
	}
	if request.Pull != nil {
		writes.Cursor = request.Pull.Cursor
	}
	if hash := push.Changes.SchemaHash; hash != 0 {
		writes.Upgraded = hash != device.SchemaHash
	}
	result, err := db.apply(ctx, tx, catalogue, device, writes, pushRetryDelays)
	if err != nil {
		return nil, err
	}
	continuity.Pushed = continuity.Pushed || push.Changes.Len() > 0
	if result.Acknowledged {
		device.LedgerLost = false
		if push.FirstVersion <= continuity.ResendFrom {
			continuity.ResendFrom = 0
		}
		if writes.Upgraded {
			device.SchemaHash = push.Changes.SchemaHash
		}
		// A stock client restored from a backup counts on from a lower version, and would skip its changes up to a higher one.
		if device.Stock || push.Version > device.Acknowledged {
			device.Acknowledged = push.Version
		}
	}
	result.Version, device.mustSave = device.Acknowledged, result.Applied > 0 || len(result.Rejections) > 0
	if device.Stock {
		result.Version = device.sendAfter()
	}
	return result, nil
}

// AcknowledgedVersion returns the version up to which a stock client's changes are committed, or a lower one to make it send them again.
func (db *DB) AcknowledgedVersion(ctx context.Context, caller Caller, site payload.SiteID) (version int64, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		device, err := db.lockDevice(ctx, tx, site)
		if err != nil {
			return err
		}
		// A stock client asks only once it has had changes acknowledged, so it is ahead of a record that shows none.
		device.LedgerLost = device.LedgerLost || device.Acknowledged == 0
		device.resumeIfForgotten()
		// It may be a backup from before its last push, which this answer would make skip its next changes.
		device.Continuity.MayBeBackup = device.Continuity.MayBeBackup || device.Continuity.Pushed
		if version = device.sendAfter(); device.Continuity.Copied {
			// We cannot tell which copy asks, and another's version may be above its own.
			version = 0
		}
		device.queueSave(tx)
		return nil
	})
	return version, err
}

// WhoAmI returns the caller as PostgreSQL sees it.
func (db *DB) WhoAmI(ctx context.Context, caller Caller) (session Session, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, _ Catalogue) error {
		const sql = "SELECT current_user::text, coalesce(current_setting('request.jwt.claims', true), '')"
		tx.QueueRow(sql, nil, &session.Role, &session.Claims)
		return tx.Flush(ctx)
	})
	return session, err
}

// Tables describes the synced tables and columns that the caller's role may read.
func (db *DB) Tables(ctx context.Context, caller Caller) (tables []Table, err error) {
	err = db.transact(ctx, caller, func(tx *Tx, catalogue Catalogue) error {
		if err := tx.Flush(ctx); err != nil {
			return err
		}
		tables, err = catalogue.Tables(ctx, tx)
		return err
	})
	return tables, err
}
