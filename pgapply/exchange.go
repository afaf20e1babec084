package pgapply

import (
	"context"
	"errors"

	"github.com/syncgate/syncgate/payload"
)

// exchange is one attempt at a Request, inside its transaction.
type exchange struct {
	db        *DB
	tx        *Tx
	catalogue Catalogue
	device    *lockedDevice
}

// Exchange applies the request's push and then reads its page, in one transaction under the caller's role.
func (db *DB) Exchange(ctx context.Context, caller Caller, request Request) (response Response, err error) {
	if request.Pull != nil {
		if err := checkSubset(request.Pull.Subset); err != nil {
			return Response{}, err
		}
	}
	var device *lockedDevice
	options := txOptions{lane: db.lanes.pulls, isolation: readCommitted}
	if request.Push != nil {
		options.lane, options.isPush = nil, true
	}
	// transactWith sets the claims and the role, and runs this again from the start if it loses a race.
	err = db.transactWith(ctx, options, caller, func(tx *Tx, catalogue Catalogue) (err error) {
		response = Response{}
		if caller.Role == "" {
			return errors.New("the caller has no role")
		}
		if device, err = db.lockDevice(ctx, tx, request.Site); err != nil {
			return err
		}
		device.Stock = request.Stock
		e := &exchange{db, tx, catalogue, device}
		if request.Push != nil {
			response.Push, err = e.push(ctx, request)
		} else if device.retryDue && !caller.ReadOnly {
			_, err = e.apply(ctx, Writes{Fresh: payload.New()}, pullRetryDelays)
		}
		if err == nil && request.Pull != nil {
			response.Page, err = e.pull(ctx, *request.Pull)
		}
		device.queueSave(tx)
		return err
	})
	if err == nil {
		device.logFindings(ctx, db.config.Logger)
	}
	return response, err
}

// push applies what a device has sent, and acknowledges it.
func (e *exchange) push(ctx context.Context, request Request) (*PushResult, error) {
	if e.device.leavesGap(request.Push) {
		return &PushResult{Version: e.device.Acknowledged}, nil
	}
	writes := e.device.writesOf(request)
	result, err := e.apply(ctx, writes, pushRetryDelays)
	if err != nil {
		return nil, err
	}
	result.Version = e.device.finishPush(request.Push, writes, result)
	return result, nil
}

// apply gives the engine the fresh changes, together with some of the device's rows that were refused before.
func (e *exchange) apply(ctx context.Context, writes Writes, delays retryDelays) (*PushResult, error) {
	e.tx.wrote = true
	waiting, err := e.loadWaitingRows(ctx, writes.Fresh, delays)
	if err != nil {
		return nil, err
	}
	result := &PushResult{Acknowledged: true}
	writes.Waiting = waiting.changes
	// This is the engine's only call back. It may undo a write on the device only if the refused row could be stored.
	writes.Keep = func(ctx context.Context, refused []Refusal) (stored bool, err error) {
		result.Rejections = rejectionsToReport(refused)
		waiting.noteLanded(refused)
		result.Acknowledged, err = e.storeRefusedRows(ctx, refused, waiting)
		return result.Acknowledged, err
	}
	counts, err := e.catalogue.Push(ctx, e.tx, &e.device.Device, writes)
	result.Applied, result.Stale = counts.Applied, counts.Stale
	if err == nil && waiting.someLanded && !waiting.isAll {
		// Whatever kept that row waiting has probably kept others, so they are all tried now.
		_, err = e.apply(ctx, Writes{Fresh: payload.New()}, retryDelays{})
	}
	return result, err
}

// pull reads the device's next page.
func (e *exchange) pull(ctx context.Context, asked Pull) (*Page, error) {
	if asked.MaxBytes <= 0 {
		asked.MaxBytes = DefaultPageBytes
	}
	asked.MaxBytes = min(asked.MaxBytes, MaxPageBytes)
	device := e.device
	page, err := e.catalogue.Pull(ctx, e.tx, &device.Device, asked)
	if page == nil {
		return nil, err
	}
	device.Continuity.Pushed, device.Continuity.MayBeBackup = false, false
	device.resumeIfForgotten()
	page.Acknowledged = device.Acknowledged
	if device.hasRetries && page.Changes.Len() > 0 {
		// The page may have what the waiting rows lacked, such as a parent, or newer versions of those very rows.
		e.tx.Queue("SELECT syncgate.hasten_retry($1)", device.ID)
	}
	return page, err
}
